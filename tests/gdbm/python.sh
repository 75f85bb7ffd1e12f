#!/bin/bash
# CPython's dbm.gnu, dbm and shelve pass their own tests under LD_PRELOAD.
# shellcheck source=tests/gdbm/preload.sh
. "$TDBM_SRCDIR/tests/gdbm/preload.sh"

python=/usr/bin/python3
export PYTHONDONTWRITEBYTECODE=1

"$python" -c 'import dbm.gnu' || skip "this needs $python with dbm.gnu (Debian: python3-gdbm)"
check_gdbm_client "$python" client.py

"$python" -c 'import test.test_dbm_gnu' ||
    skip "this needs CPython's tests (Debian: libpython3.N-testsuite)"
on_tdbm "$python" client.py suite db

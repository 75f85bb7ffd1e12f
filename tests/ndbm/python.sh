#!/bin/bash
# CPython's dbm.ndbm passes its own tests under LD_PRELOAD.
# shellcheck source=tests/ndbm/preload.sh
. "$TDBM_SRCDIR/tests/ndbm/preload.sh"

python=/usr/bin/python3
export PYTHONDONTWRITEBYTECODE=1

"$python" -c 'import dbm.ndbm' || skip "this needs $python with dbm.ndbm"
check_client "$python" client.py

"$python" -c 'import test.test_dbm_ndbm' ||
    skip "this needs CPython's tests (Debian: libpython3.N-testsuite)"
on_tdbm "$python" client.py suite db

#!/bin/bash
# Perl's GDBM_File works under LD_PRELOAD.
# shellcheck source=tests/gdbm/preload.sh
. "$TDBM_SRCDIR/tests/gdbm/preload.sh"

perl -MGDBM_File -e 1 || skip "this needs Perl with GDBM_File"
check_gdbm_client perl client.pl

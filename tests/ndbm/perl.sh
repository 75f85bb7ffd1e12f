#!/bin/bash
# Perl's NDBM_File and ODBM_File work under LD_PRELOAD.
# shellcheck source=tests/ndbm/preload.sh
. "$TDBM_SRCDIR/tests/ndbm/preload.sh"

for module in NDBM_File ODBM_File; do
    perl -M"$module" -e 1 || skip "this needs Perl with $module"
    check_client perl client.pl "$module"
done

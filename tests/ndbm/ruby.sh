#!/bin/bash
# Ruby's dbm works under LD_PRELOAD.
# shellcheck source=tests/ndbm/preload.sh
. "$TDBM_SRCDIR/tests/ndbm/preload.sh"

ruby -rdbm -e 1 || skip "this needs Ruby with dbm (Debian: ruby-dbm)"
check_client ruby client.rb

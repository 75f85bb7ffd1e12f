# shellcheck shell=bash
# Sourced by the tests of gdbm's clients.  Enters a scratch directory.
TDBM_LIBRARY=$TDBM_BUILDDIR/.libs/libtdbm-gdbm.so
# shellcheck source=tests/ndbm/preload.sh
. "$TDBM_SRCDIR/tests/ndbm/preload.sh"
clients=$TDBM_SRCDIR/tests/gdbm

# check_gdbm_client INTERPRETER CLIENT
# The client's arguments are a step and a name.
check_gdbm_client() {
    local before
    on_original "$@" write old
    on_original "$@" read old
    before=$(cksum old && stat -c %y old)
    on_tdbm "$@" read old
    [ "$(cksum old && stat -c %y old)" = "$before" ] || die "$*: reading changed gdbm's file"
    on_tdbm "$@" clear old
    is_tdbm old || die "$*: a write did not convert gdbm's file"

    on_tdbm "$@" write new
    is_tdbm new || die "$*: tdbm did not write the file"
    before=$(cksum new)
    ! on_original "$@" clear new 2>/dev/null || die "$*: gdbm took tdbm's file for its own"
    [ "$(cksum new)" = "$before" ] || die "$*: gdbm harmed tdbm's file"
    on_tdbm "$@" read new
    on_tdbm "$@" clear new
    [ "$(echo ./*)" = "./new ./old" ] || die "$*: the files are" ./*
}

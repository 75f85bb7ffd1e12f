#!/bin/bash
# mandb keeps its index in tdbm under LD_PRELOAD, and whatis and apropos read it.
# shellcheck source=tests/gdbm/preload.sh
. "$TDBM_SRCDIR/tests/gdbm/preload.sh"

{ command -v mandb && command -v whatis; } >/dev/null || skip "this needs man-db"
# Its filter of system calls would not let a sanitizer's runtime work.
[ -z "$sanitizer" ] || export MAN_DISABLE_SECCOMP=1
export LC_ALL=C
index=man/index.db
mkdir -p man/man1
echo "MANDB_MAP $PWD/man $PWD/man" >config

preloaded() {
    LD_PRELOAD=$sanitizer$TDBM_LIBRARY ASAN_OPTIONS=detect_leaks=0 "$@"
}

update=(mandb --quiet --user-db --config-file config "$PWD/man")
look_up=(whatis --config-file config --manpath "$PWD/man")

add_page() {
    printf '.TH %s 1\n.SH NAME\n%s \\- the page about %s\n' "$1" "$1" "$1" >"man/man1/$1.1"
    [ ! -e "$index" ] || touch -d 2001-01-01 "$index" # so that the page is newer
}

check_pages() {
    local page
    for page in "$@"; do
        [[ $(preloaded "${look_up[@]}" "$page") == *"- the page about $page" ]] ||
            die "whatis does not know $page"
    done
    [ "$(preloaded "${look_up[@]}" --wildcard '*' | wc -l)" = $# ] || die "the walk is wrong"
    [ -z "$(find man -maxdepth 1 -type f ! -name index.db ! -name CACHEDIR.TAG)" ] ||
        die "the files are" man/*
}

add_page alpha
add_page beta
"${update[@]}"
[ "$(od -An -tx4 -N4 "$index" | cut -c 2-7)" = 13579a ] || skip "this man-db does not use gdbm"
check_pages alpha beta
! is_tdbm "$index" || die "whatis converted the index"

add_page gamma
preloaded "${update[@]}"
is_tdbm "$index" || die "mandb did not convert the index"
check_pages alpha beta gamma

rm man/man1/beta.1
add_page delta
preloaded "${update[@]}"
check_pages alpha gamma delta

rm "$index"
preloaded "${update[@]}" --create
is_tdbm "$index" || die "tdbm did not write the index"
check_pages alpha gamma delta

#!/bin/bash
# The same calls on gdbm and on tdbm give the same results and errors, but for differences.txt.
# shellcheck source=tests/gdbm/preload.sh
. "$TDBM_SRCDIR/tests/gdbm/preload.sh"

export LC_ALL=C
read -ra compiler <<<"${CC:-cc}"
echo '#include <ndbm.h>' | "${compiler[@]}" -E -dM - | grep 'define GDBM_VERSION_MINOR 23$' >&2 ||
    skip "this needs gdbm 1.23 (Debian: libgdbm-dev, libgdbm-compat-dev)"
"${compiler[@]}" -D_GNU_SOURCE "$clients/transcript.c" -o transcript -lgdbm_compat -lgdbm
"${compiler[@]}" -D_GNU_SOURCE -I "$TDBM_SRCDIR/compat" -Werror -fsyntax-only "$clients/transcript.c"
seed=${TDBM_SEED:-$RANDOM}
echo "TDBM_SEED=$seed"
chmod 755 .

# transcribe NAME PRELOAD [USER_ID]: leave the transcript in NAME.txt.
transcribe() {
    mkdir "$1"
    (cd "$1" && TMPDIR=. LD_PRELOAD=$2 ASAN_OPTIONS=detect_leaks=0 ../transcript "$seed" "${@:3}") \
        >"$1.txt"
    # One more difference: ndbm and dbm set errno when they refuse a reader's write.
    sed -Ei '/^(pair|dbm)/ s/(gdbm_errno 1[12]), errno EPERM$/\1/' "$1.txt"
    [ -z "$(find "$1" -name '*.trans')" ] || die "$1: an intention file was left"
}

# compare NAME [USER_ID]
compare() {
    transcribe "gdbm-$1" "" "${@:2}"
    transcribe "tdbm-$1" "$sanitizer$TDBM_LIBRARY" "${@:2}"
    { diff "gdbm-$1.txt" "tdbm-$1.txt" || true; } | sed -n 's/^</gdbm/p; s/^>/tdbm/p' |
        sort >found.txt
    grep '^[gt]dbm ' "$clients/differences.txt" | sort | diff - found.txt ||
        die "as $1, the differences are not those of differences.txt"
    echo "as $1: $(wc -l <"tdbm-$1.txt") lines compared"
}

compare "$(id -un)"
if [ "$(id -u)" = 0 ]; then
    compare nobody "$(id -u nobody)"
else
    echo "SKIPPED: the comparison as root" >&2
fi

# libtdbm has no gdbm_errno of its own, and sets that of the program's gdbm.
transcribe ndbm "$sanitizer$TDBM_BUILDDIR/.libs/libtdbm.so"
diff <(grep '^dbm' "gdbm-$(id -un).txt") <(grep '^dbm' ndbm.txt) || die "libtdbm's dbm differs"

#!/bin/bash
# Includes point one way, and only sys/ calls the system or the allocator.
set -euo pipefail
shopt -s nullglob
export LC_ALL=C
cd "${TDBM_SRCDIR:-$(dirname "$0")/../..}"
read -ra compiler <<<"${CC:-cc}"
objects=$(mktemp -d)
trap 'rm -rf "$objects"' EXIT

# From the bottom up.  A layer may include its own headers and those of the layers before it.
layers=(sys item page txn backends api compat tools)
# tools/ is a program, and so may use the system.
library=(item page txn backends api compat)

# What the library may take from libc anywhere: nothing here reaches the kernel or the heap.
pure='mem(chr|cmp|cpy|move|set)|str(chr|cmp|error|len|ncmp|nlen|rchr)|sprintf|v?snprintf|qsort|bsearch'
# And what compilers refer to by themselves.
implicit='_GLOBAL_OFFSET_TABLE_|__(assert_fail|errno_location|stack_chk_.*|[a-z]+[sdt]i[234])'

sources() {
    local pattern=$1 layer
    shift
    for layer in "$@"; do
        [ ! -d "$layer" ] || find "$layer" -name "$pattern"
    done
}

upward_includes() {
    local layer file allowed=
    for layer in "${layers[@]}"; do
        allowed+="${allowed:+|}$layer"
        for file in $(sources '*.[ch]' "$layer"); do
            awk -F '"' -v allowed="^($allowed)/[^.]*[.]h\$" '
                /^[ \t]*#[ \t]*include[ \t]*"/ && $2 ~ "/" && $2 !~ allowed {
                    print FILENAME ":" FNR ": may not include " $2
                }' "$file"
        done
    done
}

# Compiled afresh, so that no sanitizer or optimizer adds or removes a call.
compile() {
    local file
    for file in $(sources '*.c' sys "${library[@]}"); do
        "${compiler[@]}" -std=c11 -iquote . -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
            -c "$file" -o "$objects/${file//\//-}.o"
    done
}

direct_calls() {
    local file
    nm -Pg --defined-only "$objects"/*.o | cut -d ' ' -f 1 >"$objects/ours"
    for file in $(sources '*.c' "${library[@]}"); do
        nm -Pu "$objects/${file//\//-}.o" | awk -v file="$file" -v allowed="^($pure|$implicit)\$" '
            NR == FNR { ours[$1]; next }
            !($1 in ours) && $1 !~ allowed { print file ": may not call " $1 }' "$objects/ours" -
    done
}

compile
upward_includes >"$objects/breaches"
direct_calls >>"$objects/breaches"
cat "$objects/breaches"
compiled=("$objects"/*.o)
echo "${#compiled[@]} files compiled, $(wc -l <"$objects/breaches") breaches"
[ "${#compiled[@]}" -gt 0 ] && [ ! -s "$objects/breaches" ]

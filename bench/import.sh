#!/bin/bash
# Times the import of a gdbm dump against gdbm_load, and watches the heap of import, export and
# check.  Fails if the import is less than 3 times as fast, or a heap passes 512 MB.
set -euo pipefail
export LC_ALL=C
least_ratio=3
most_heap_kb=$((512 * 1024))

if [[ $# -lt 1 || $# -gt 3 || ! -x $1 || ! ${2:-1} =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 TDBM_PROGRAM [RECORDS [DIRECTORY]]" >&2
    echo "The defaults are 10000000 and the current one, which needs 800 bytes a record." >&2
    exit 2
fi
tdbm=$(realpath "$1")
records=${2:-10000000}
work=$(realpath "$(mktemp -d "${3:-.}/import-XXXXXX")")
running=
trap '[ -z "$running" ] || kill "$running"; rm -rf "$work"' EXIT
cd "$work"
export TMPDIR=$work
mkfifo silent

# measure LABEL COMMAND...: print its line, and set $milliseconds and $heap_kb.
# The heap is anonymous resident memory.  Linux keeps no peak of that, so it is sampled every 5 ms.
measure() {
    local label=$1 start name kb
    shift
    sync --file-system .
    heap_kb=0
    start=${EPOCHREALTIME/./}
    "$@" >output 2>errors &
    running=$!
    while kill -0 "$running" 2>/dev/null; do
        while read -r name kb _; do
            if [ "$name" = RssAnon: ] && [ "$kb" -gt "$heap_kb" ]; then
                heap_kb=$kb
            fi
        done 2>/dev/null <"/proc/$running/status" || true
        read -r -t 0.005 <>silent || true
    done
    milliseconds=$(((${EPOCHREALTIME/./} - start) / 1000))
    wait "$running" || {
        running=
        cat errors >&2
        exit 1
    }
    running=
    printf '%-22s %9d ms %6d MB of heap\n' "$label" "$milliseconds" $((heap_kb / 1024))
}

missed=0
measure_tdbm() {
    measure "tdbm $1" "$tdbm" "${@:2}"
    if [ "$heap_kb" -gt "$most_heap_kb" ]; then
        echo "    that is more than $((most_heap_kb / 1024)) MB"
        missed=1
    fi
}

echo "$records records, of 16 bytes of key and 100 of value"
awk -v records="$records" 'BEGIN { for (i = 0; i < records; i++) printf "key%013d\t%0100d\n", i, i }' |
    "$tdbm" import first.tdbm - --format tsv 2>/dev/null
expected=$("$tdbm" export first.tdbm --format hex | cksum)
# Through gdbm and out again, so that the dump has the order that gdbm gives it.
"$tdbm" export first.tdbm --format gdbm | gdbm_load - first.gdbm
gdbm_dump first.gdbm dump
rm first.tdbm first.gdbm

measure gdbm_load gdbm_load dump loaded.gdbm
theirs=$milliseconds
rm loaded.gdbm
measure_tdbm import import imported.tdbm dump
ours=$milliseconds
rm dump
measure_tdbm check check imported.tdbm
measure_tdbm export export imported.tdbm
measure_tdbm 'export --format hex' export imported.tdbm --format hex
if [ "$(cksum <output)" != "$expected" ]; then
    echo "the imported records differ from those that were dumped" >&2
    exit 1
fi

awk -v theirs="$theirs" -v ours="$ours" -v least="$least_ratio" 'BEGIN {
    printf "import is %.1f times as fast as gdbm_load; the aim is %d\n", theirs / ours, least
    exit theirs < least * ours
}' || missed=1
exit "$missed"

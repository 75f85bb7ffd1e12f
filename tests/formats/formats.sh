#!/bin/bash
# Files that earlier versions wrote still open, whole: each numbered folder has a format's.
# "samples make" writes them in today's format.  Those of a released one are never made again.
set -euo pipefail
samples=$TDBM_BUILDDIR/tests/formats/samples
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

for version in "$TDBM_SRCDIR"/tests/formats/[0-9]*; do
    cp -R "$version" "$scratch"
    cd "$scratch/${version##*/}"
    chmod -R u+w .
    "$samples" use
    "$samples" reread
    if compgen -G '*.trans'; then
        echo "a close left these intention files" >&2
        exit 1
    fi
done

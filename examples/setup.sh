# shellcheck shell=bash
# Sourced by each example's script: put the examples on the path, and enter a scratch folder.
set -euo pipefail

PATH=$(realpath -e "${TDBM_BUILDDIR:?must name the build directory}/examples"):$PATH
scratch=$(mktemp -d "$PWD/example-XXXXXX")
cd "$scratch"

finish() {
    local job
    for job in $(jobs -pr); do
        kill "$job" || true
    done
    wait
    rm -rf "$scratch"
}
trap finish EXIT

# expect WHAT WANTED GOT: the lines of GOT are joined by commas.
expect() {
    local got=${3//$'\n'/, }
    echo "$1: $got"
    [ "$got" = "$2" ] || {
        echo "but it should be: $2" >&2
        exit 1
    }
}

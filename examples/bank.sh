#!/bin/bash
# The bank audits itself.  Each run has another hash seed, so other accounts share pages.
# shellcheck source=examples/setup.sh
source "$(dirname "$0")/setup.sh"

for _ in {1..10}; do
    bank
done

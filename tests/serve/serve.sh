#!/bin/bash
# Tests of tdbm-serve.  Arguments name some, as in: test_limits or test_limits.Limits.test_nesting
# They need Debian's python3-redis and redis-tools.
set -euo pipefail
export PYTHONDONTWRITEBYTECODE=1

cd "$TDBM_SRCDIR/tests/serve"
if ! /usr/bin/python3 -c 'import redis' || ! command -v redis-cli >/dev/null; then
    echo "SKIPPED: this needs Python's redis and redis-cli (Debian: python3-redis, redis-tools)" >&2
    exit 77
fi
exec /usr/bin/python3 -m unittest --verbose "$@"

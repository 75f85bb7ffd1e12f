#!/bin/bash
# The tests of tdbm-serve that need a real Redis, or Node.js with node-redis and ioredis.
# "./run test" puts ioredis on NODE_PATH; the rest is Debian's redis-server and node-redis.
set -euo pipefail
export NODE_PATH=${NODE_PATH:+$NODE_PATH:}/usr/share/nodejs

if ! command -v redis-server >/dev/null || ! node -e 'require("redis"); require("ioredis")'; then
    echo "SKIPPED: this needs redis-server, and Node.js with the packages redis and ioredis" >&2
    exit 77
fi
exec "$TDBM_SRCDIR/tests/serve/serve.sh" peers_redis peers_restarts peers_examples

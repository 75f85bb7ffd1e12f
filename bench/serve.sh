#!/bin/bash
# Durable SET and GET under redis-benchmark at 50 connections: tdbm-serve against Redis with
# "appendfsync always", in alternating rounds.  Needs Debian's redis-server and redis-tools.
#
# Usage: bench/serve.sh TDBM_SERVE [DIRECTORY]
# The data goes in a scratch folder within DIRECTORY (default: .), which should be on a real disk.
# ROUNDS (7), REQUESTS (100000), KEYS (100000), SIZE (100) and PIPELINE (1) change the load.
set -euo pipefail
export LC_ALL=C

die() {
    echo "$0: $*" >&2
    exit 1
}

[[ $# -ge 1 && $# -le 2 && -x $1 ]] || die "usage: $0 TDBM_SERVE [DIRECTORY]"
for program in redis-server redis-benchmark redis-cli; do
    command -v "$program" >/dev/null || die "$program is missing (Debian: redis-server)"
done
serve=$(realpath "$1")
rounds=${ROUNDS:-7}
requests=${REQUESTS:-100000}

declare -A pid=()
scratch=$(realpath "$(mktemp -d "${2:-.}/serve-bench.XXXXXX")")
clean_up() {
    [ ${#pid[@]} = 0 ] || kill "${pid[@]}" || true
    wait
    rm -rf "$scratch"
}
trap clean_up EXIT
cd "$scratch"

"$serve" bench.tdbm --socket tdbm.sock >tdbm.log 2>&1 &
pid[tdbm]=$!
redis-server --port 0 --unixsocket redis.sock --unixsocketperm 600 --dir . --save '' \
    --appendonly yes --appendfsync always >redis.log 2>&1 &
pid[redis]=$!

await() {
    for _ in {1..300}; do
        [ "$(redis-cli -s "$1.sock" ping 2>/dev/null)" != PONG ] || return 0
        sleep 0.1
    done
    die "$1 did not start: $(cat "$1.log")"
}

cpu_ticks() {
    awk '{ print $14 + $15 }' "/proc/${pid[$1]}/stat"
}

# measure SERVER TEST: requests a second, and the server's microseconds of CPU for each.
measure() {
    local before rate
    before=$(cpu_ticks "$1")
    rate=$(redis-benchmark -s "$1.sock" -c 50 -t "$2" -n "$requests" -r "${KEYS:-100000}" \
        -d "${SIZE:-100}" -P "${PIPELINE:-1}" --csv | awk -F '"' 'NR == 2 { print int($4) }')
    [ -n "$rate" ] || die "redis-benchmark failed against $1"
    awk -v rate="$rate" -v ticks=$(($(cpu_ticks "$1") - before)) -v hz="$(getconf CLK_TCK)" \
        -v n="$requests" 'BEGIN { printf "%d %.1f\n", rate, ticks / hz * 1e6 / n }'
}

# median TEST COLUMN
median() {
    cut -d ' ' -f "$2" "$1.results" | sort -g | sed -n "$(((rounds + 1) / 2))p"
}

row() {
    printf '%-7s %-4s %10s %10s %6s %11s %12s\n' "$@"
}

for server in tdbm redis; do
    await "$server"
    measure "$server" set >/dev/null
done

row round test tdbm/s Redis/s ratio 'tdbm CPU us' 'Redis CPU us'
for round in $(seq "$rounds"); do
    order=(tdbm redis)
    [ $((round % 2)) = 1 ] || order=(redis tdbm)
    for test in SET GET; do
        for server in "${order[@]}"; do
            measure "$server" "$test" >"$server.last"
        done
        paste -d ' ' tdbm.last redis.last |
            awk '{ printf "%d %d %.2f %s %s\n", $1, $3, $1 / $3, $2, $4 }' >>"$test.results"
        read -ra figures < <(tail -n 1 "$test.results")
        row "$round" "$test" "${figures[@]}"
    done
done
for test in SET GET; do
    mapfile -t figures < <(for column in 1 2 3 4 5; do median "$test" "$column"; done)
    row median "$test" "${figures[@]}"
done

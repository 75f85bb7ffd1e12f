#!/bin/bash
# Exercise the server with clients that err, hang up, wait and crowd in; then kill it.
# shellcheck source=examples/setup.sh
source "$(dirname "$0")/setup.sh"

start_server() {
    server >server.out &
    server_pid=$!
    read -r <server.out # "ready"
}

# ask REQUEST...: on one connection.
ask() {
    printf '%s\n' "$@" | client
}

# hold REQUEST: make it on a connection that stays open, and takes more through descriptor 3.
hold() {
    client <held.in >held.out &
    exec 3>held.in 4<held.out
    echo "$1" >&3
    expect "a client holds \"$1\"" "done" "$(head -n 1 <&4)"
}

mkfifo server.out held.in held.out
start_server
expect "a deposit" "done, committed" "$(ask 'add ann 100' commit)"
expect "an overdraft is undone, and the request before it is not" "done, refused, 30, committed" \
    "$(ask 'add bob 30 ann -30' 'add bob 500 ann -500' 'get bob' commit)"
expect "nonsense" "refused, refused, refused, too long, 30" \
    "$(ask hello 'add bob 1 ann' 'add bob 1x' "get $(printf '%300s' x)" 'get bob')"
expect "a client hangs up" "done" "$(ask 'add bob 1000')"
expect "and leaves nothing" "70, 30" "$(ask 'get ann' 'get bob')"

hold 'add ann 10'
ask 'get ann' >reader.out &
reader=$!
expect "the server answers meanwhile" "committed" "$(ask commit)"
printf '%s\n' 'add ann 20' commit >&3
exec 3>&-
wait "$reader"
expect "a reader sees all of it, having waited" "100" "$(<reader.out)"

crowd=()
for _ in {1..20}; do
    ask 'add ann -3 bob 3' 'add bob -1 ann 1' commit >/dev/null &
    crowd+=($!)
done
for pid in "${crowd[@]}"; do
    wait "$pid"
done
expect "twenty clients at once" "60, 70" "$(ask 'get ann' 'get bob')"

hold 'add ann 1000'
kill -KILL "$server_pid"
wait "$server_pid" 2>/dev/null || true
exec 3>&-
start_server
expect "after a kill, only what was committed" "60, 70" "$(ask 'get ann' 'get bob')"

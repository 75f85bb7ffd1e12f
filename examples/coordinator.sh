#!/bin/bash
# Kill the coordinator after each step of a transfer, and see both branches end up alike.
# shellcheck source=examples/setup.sh
source "$(dirname "$0")/setup.sh"

# shows WHAT EAST WEST
shows() {
    expect "$1" "east.db: $2, west.db: $3" "$(coordinator show)"
}

# kill_after STEP EAST WEST: what the branches then show.
kill_after() {
    local status=0
    coordinator move -10 10 "$1" || status=$?
    expect "exit status" $((128 + 9)) "$status"
    shows "killed after $1" "$2" "$3"
}

recovers_to() {
    coordinator recover
    shows "recovered" "$1" "$2"
}

expect "a deposit" committed "$(coordinator move 100 0)"
expect "an overdraft" aborted "$(coordinator move -500 500)"
shows "so" 100 0

kill_after work 100 0
recovers_to 100 0
kill_after first-prepare "in doubt" 0
recovers_to 100 0
kill_after second-prepare "in doubt" "in doubt"
recovers_to 100 0
kill_after decision "in doubt" "in doubt"
recovers_to 90 10
kill_after first-outcome 80 "in doubt"
recovers_to 80 20
kill_after second-outcome 70 30
recovers_to 70 30

kill_after decision "in doubt" "in doubt"
kill_after first-recovery 60 "in doubt"
expect "the next transfer recovers first" committed "$(coordinator move -5 5)"
shows "so" 55 45

#!/bin/bash
# Moves money between tdbm and PostgreSQL under Bitronix, and kills the application or PostgreSQL
# at each point of the two phases.  After Bitronix's own recovery, a transfer must have happened on
# both sides or on neither, and nothing may be in doubt.
#
# usage: run.sh LIBDIR      the folder that has libtdbm.so, built without sanitizers
#
# Debian: libbtm-java libgeronimo-jta-1.2-spec-java libgeronimo-jms-1.1-spec-java libslf4j-java
#         libjna-java libpostgresql-jdbc-java postgresql default-jdk-headless
set -euo pipefail
export LC_ALL=C

die() {
    echo "run.sh: $*" >&2
    exit 1
}

[ $# = 1 ] || die "usage: run.sh LIBDIR"
[ -f "$1/libtdbm.so" ] || die "there is no libtdbm.so in $1"
libdir=$(cd "$1" && pwd)
here=$(cd "$(dirname "$0")" && pwd)
pgbin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
[ -x "$pgbin/postgres" ] || die "PostgreSQL is not installed"
classpath=classes
for jar in btm geronimo-jta-1.2-spec geronimo-jms_1.1_spec slf4j-api slf4j-simple jna postgresql; do
    [ -f "/usr/share/java/$jar.jar" ] || die "$jar.jar is not installed: see the top of this script"
    classpath+=:/usr/share/java/$jar.jar
done

# ---- Processes ----

scratch=$(mktemp -d)
application='' server=''
patience=300 # seconds

clean_up() {
    local status=$?
    [ -z "$application" ] || kill_application
    [ -z "$server" ] || stop_server || true
    [ "$status" = 0 ] || tail -n 25 "$scratch"/*.log >&2 || true
    rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM
cd "$scratch"

kill_application() {
    kill -KILL "$application" 2>/dev/null || true
    wait "$application" 2>/dev/null || true
    application=''
}

# The postmaster and all its children at once.  It is stopped first, so that it forks no more.
kill_server() {
    local children
    kill -STOP "$server" 2>/dev/null || true
    mapfile -t children < <(pgrep -P "$server")
    {
        kill -KILL "${children[@]}" "$server" || true
        wait "$server" || true
    } 2>/dev/null
    server=''
}

# At once too, but it frees its shared memory.
stop_server() {
    kill -QUIT "$server"
    wait "$server"
}

# ---- PostgreSQL: a cluster of our own, which alone knows the password ----

unset "${!PG@}"
export PGHOST=127.0.0.1 PGPORT PGUSER=bank PGDATABASE=postgres PGPASSWORD
PGPASSWORD=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
mkdir -m 700 cluster
echo "$PGPASSWORD" >cluster/password
unprivileged=()
if [ "$(id -u)" = 0 ]; then
    chmod 711 .
    chown -R nobody cluster
    unprivileged=(setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups)
fi

# Nothing connects until our server's own file says that it has the port.
start_server() {
    local try
    for ((try = 0; try < 20; try++)); do
        PGPORT=$((20000 + RANDOM % 12000))
        "${unprivileged[@]}" "$pgbin/postgres" -D cluster/data -p "$PGPORT" -h "$PGHOST" -k '' \
            -c max_prepared_transactions=10 -c shared_buffers=8MB -c dynamic_shared_memory_type=mmap \
            >>postgres.log 2>&1 </dev/null &
        server=$!
        while kill -0 "$server" 2>/dev/null; do
            if [[ $(cat cluster/data/postmaster.pid 2>/dev/null) == "$server"$'\n'*$'\n'ready* ]]; then
                return
            fi
            sleep 0.1
        done
        server=''
        sleep 0.5 # the port is taken, or the last server's children have yet to go
    done
    die "PostgreSQL does not start"
}

sql() {
    "$pgbin/psql" --no-psqlrc --quiet --tuples-only --no-align --command "$1"
}

# ---- The application ----

java=(java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData -cp "$classpath"
    "-Djna.library.path=$libdir" "-Djna.tmpdir=$scratch")

bank() {
    timeout --foreground "$patience" "${java[@]}" Bank "$@" 2>>application.log
}

# start_transfer FIRST POINT: returns when the application has stopped at POINT.
start_transfer() {
    local word='' first=false
    [ "$1" = tdbm ] || first=true
    "${java[@]}" "-DpostgresFirst=$first" "-Dstop=$2" Bank move "$amount" \
        <orders >reports 2>application.log &
    application=$!
    exec 3>orders 4<reports
    read -r -t "$patience" -u 4 word || true
    [ "$word" = stopped ] || die "the application never came to $2"
}

# The application may fail, as it has lost PostgreSQL.
finish_transfer() {
    echo >&3
    timeout "$patience" cat <&4 || die "the application hangs"
    wait "$application" || true
    application=''
}

# ---- The books ----

total=1000 amount=10 moved=0

# tdbm's balance and branches in doubt, then PostgreSQL's.
books() {
    echo "$(bank audit) $(sql "SELECT balance || ' ' || (SELECT count(*) FROM pg_prepared_xacts)
                               FROM account")"
}

books_are_right() {
    [ "$1" = "$((total - moved)) 0 $moved 0" ]
}

# scene VICTIM FIRST POINT DOUBTS OUTCOME
#   FIRST is the database that Bitronix prepares first, and commits last.  POINT is a call on tdbm.
#   DOUBTS is the number of branches that the kill leaves in doubt, as tdbm+PostgreSQL.
scene() {
    local victim=$1 first=$2 point=$3 doubts=$4 outcome=$5 before after
    start_transfer "$first" "$point"
    if [ "$victim" = application ]; then
        kill_application
    else
        kill_server
        finish_transfer
        start_server
    fi
    read -ra before <<<"$(books)"
    bank recover || die "Bitronix could not recover"
    after=$(books)

    [ "$outcome" != committed ] || moved=$((moved + amount))
    printf '%-12s %-9s %-15s %-9s %-12s %s\n' "$victim" "$first" "$point" \
        "${before[1]}+${before[3]}" "$outcome" "$after"
    [ "${before[1]}+${before[3]}" = "$doubts" ] || die "$doubts branches should have been in doubt"
    books_are_right "$after" || die "the books should be $((total - moved)) 0 $moved 0"
}

javac -cp "$classpath" -d classes "$here"/*.java
mkfifo orders reports
"${unprivileged[@]}" "$pgbin/initdb" -D cluster/data --username "$PGUSER" --auth scram-sha-256 \
    --pwfile cluster/password --no-sync >postgres.log
start_server
sql 'CREATE TABLE account AS SELECT 0::bigint AS balance'
bank open "$total"
bank move "$amount"
moved=$amount
books_are_right "$(books)" || die "a transfer without a kill went wrong"

printf '%-12s %-9s %-15s %-9s %-12s %s\n' killed first at 'in doubt' transfer \
    'books: tdbm, in doubt, PostgreSQL, in doubt'
scene application tdbm at-work 0+0 'rolled back'
scene application postgres before-prepare 0+1 'rolled back'
scene application tdbm after-prepare 1+0 'rolled back'
scene application postgres after-prepare 1+1 'rolled back'
scene application postgres before-commit 1+1 committed
scene application postgres after-commit 0+1 committed
scene application tdbm before-commit 1+0 committed
scene application tdbm after-commit 0+0 committed
scene PostgreSQL tdbm at-work 0+0 'rolled back'
scene PostgreSQL tdbm after-prepare 0+0 'rolled back'
scene PostgreSQL postgres before-prepare 0+1 committed
scene PostgreSQL postgres after-commit 0+1 committed
scene PostgreSQL tdbm before-commit 0+0 committed

# The check can fail: a manager that loses its log between the two commits makes money vanish.
start_transfer postgres after-commit
kill_application
books_are_right "$(books)" && die "the check misses a branch in doubt"
rm btm1.tlog btm2.tlog
bank recover
after=$(books)
[ "$after" = "$((total - moved - amount)) 0 $moved 0" ] || die "without the log the books are $after"
books_are_right "$after" && die "the check misses half a transfer"
echo "With Bitronix's log deleted the check fails, as it must: $after"

echo "The books balanced after every kill."

"""Moves 30 from ann to bob with redis-py as it comes.  peers_restarts.py describes the dialogue."""

import sys

import redis

shop = redis.Redis(unix_socket_path="db.sock")


def step(function, *arguments):
    print("step", flush=True)
    input()
    return function(*arguments)


def by_tx():
    tx = step(shop.execute_command, "TX", "BEGIN")
    for command in ("DECRBY", "ann", 30), ("INCRBY", "bob", 30), ("COMMIT",):
        step(shop.execute_command, "TX", tx, *command)


def by_watch():
    def move(pipe):
        ann, bob = map(int, step(pipe.mget, "ann", "bob"))
        step(pipe.multi)
        pipe.set("ann", ann - 30).set("bob", bob + 30)

    step(shop.transaction, move, "ann", "bob")


for line in sys.stdin:
    try:
        {"tx": by_tx, "watch": by_watch}[line.strip()]()
        print("done", flush=True)
    except redis.RedisError as error:
        print("failed", repr(error), flush=True)

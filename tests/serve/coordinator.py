"""Moves 10 from the account on server a to that on server b, by two-phase commit.

coordinator.py ID: before each step, and after the last, print a line and read one.
recover() settles what a crash of anybody has left.
"""

import os
import sys

from harness import Client, Closed, Error


def decision(name):
    return "COMMIT" if os.path.exists("decided-" + name) else "ABORT"


def decide(name):
    for path, flags in ("decided-" + name, os.O_CREAT), (".", os.O_RDONLY):
        fd = os.open(path, flags)
        os.fsync(fd)
        os.close(fd)


def parts_of(name):
    """The ids of the transfer's transactions on the two servers."""
    with open("parts-" + name, encoding="ascii") as file:
        return file.read().split()


def recover(*clients):
    for client in clients:
        for name in client("INDOUBT"):
            assert client("RESOLVE", name, decision(name.decode())) == "OK"


def pause():
    print(flush=True)
    input()


def ask(client, *words):
    pause()
    client.send(*words)
    if words[0] in ("PREPARE", "RESOLVE"):
        pause()  # somebody dies with the request under way
    reply = client.reply()
    assert not isinstance(reply, Error), reply


def transfer(name):
    a, b = Client("a.sock"), Client("b.sock")
    parts = a.begin(), b.begin()
    with open("parts-" + name, "w", encoding="ascii") as file:
        print(*(part.id for part in parts), file=file)
    for part, amount in zip(parts, (-10, 10)):
        ask(part, "INCRBY", "account", amount)
    for part in parts:
        ask(part, "PREPARE", name)
    pause()
    decide(name)
    for client in a, b:
        ask(client, "RESOLVE", name, "COMMIT")
    pause()


if __name__ == "__main__":
    try:
        transfer(sys.argv[1])
    except (Closed, ConnectionError):
        pass  # a server has died: recovery takes over

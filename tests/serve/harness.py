"""Servers in a scratch folder, and a client that shows exactly what is on the wire."""

import os
import random
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import unittest

BUILD = os.environ["TDBM_BUILDDIR"]
SERVE = os.path.join(BUILD, "tools/tdbm-serve")
PATIENCE = 120  # seconds: only a hang takes this long
NEVER = 3600_000  # as a time-out
SEED = int(os.environ.get("TDBM_SEED") or str(random.getrandbits(32)), 0)


class Error(str):
    """An error reply."""


class Closed(Exception):
    """The server has closed the connection."""


def encode(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


class Transaction:
    """Runs commands in a named transaction, through one of the connections."""

    def __init__(self, client, name):
        self.client, self.id = client, name
        self.reply = client.reply

    def __call__(self, *words):
        return self.client("TX", self.id, *words)

    def send(self, *words):
        self.client.send("TX", self.id, *words)

    def pipeline(self, *commands):
        return self.client.pipeline(*(f"TX {self.id} {command}" for command in commands))

    def begin(self):
        return self.client.begin("PARENT", self.id)

    def through(self, client):
        return Transaction(client, self.id)


class Client:
    """A status comes back as str, and a bulk string as bytes."""

    def __init__(self, address):
        is_path = isinstance(address, str)
        self.socket = socket.socket(socket.AF_UNIX if is_path else socket.AF_INET)
        self.socket.connect(address)
        self.socket.settimeout(PATIENCE)
        self.file = self.socket.makefile("rb")

    def __call__(self, *words):
        self.send(*words)
        return self.reply()

    def send(self, *words):
        self.socket.sendall(encode(*words))

    def begin(self, *options):
        name = self("TX", "BEGIN", *options)
        assert isinstance(name, bytes), name
        return Transaction(self, name.decode())

    def pipeline(self, *commands):
        """Each command is a string of words."""
        self.socket.sendall(b"".join(encode(*command.split()) for command in commands))
        return [self.reply() for _ in commands]

    def reply(self):
        try:
            line = self.file.readline()
        except ConnectionResetError as error:
            raise Closed from error
        if not line:
            raise Closed
        mark, rest = line[:1], line[1:-2].decode()
        if mark in b"+-":
            return Error(rest) if mark == b"-" else rest
        if mark == b"_":
            return ...
        number = int(rest)
        if mark == b":":
            return number
        if mark in b"$=":
            return None if number < 0 else self.file.read(number + 2)[:-2]
        if mark == b"%":
            return {self.reply(): self.reply() for _ in range(number)}
        assert mark in b"*~", line
        return None if number < 0 else [self.reply() for _ in range(number)]

    def has_reply(self):
        poll = select.poll()
        poll.register(self.socket, select.POLLIN)
        return bool(poll.poll(0))

    def info(self, name):
        lines = self("INFO").decode().split("\r\n")
        return int(next(line.split(":")[1] for line in lines if line.startswith(name + ":")))

    def close(self):
        self.file.close()
        self.socket.close()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def tdbm(*words):
    command = [BUILD + "/tools/tdbm", *words]
    return subprocess.run(command, check=True, capture_output=True).stdout


class Server:
    def __init__(self, test, *options, name="db", program=(SERVE,), **popen):
        """No time-out ends anything unless the options say so."""
        self.test, self.name, self.popen = test, name, popen
        where = ["--socket", name + ".sock"]
        if "--port" in options:
            where = [] if "--password-file" in options else ["--no-password"]
        patient = ["--idle-timeout", NEVER, "--lock-timeout", NEVER]
        self.command = [str(word) for word in (*program, name, *where, *patient, *options)]
        self.process = None
        test.addCleanup(lambda: self.process and self.stop())
        self.start()

    def start(self):
        with open(self.name + ".log", "wb") as log:
            self.process = subprocess.Popen(self.command, stderr=log, **self.popen)
        wait_until(lambda: "listening on" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        self.address = self.log().split("listening on ")[1].split("\n")[0]
        if "--port" in self.command:
            host, port = self.address.split(":")
            self.address = host, int(port)

    def log(self):
        with open(self.name + ".log", encoding="utf-8") as log:
            return log.read()

    def connect(self):
        client = Client(self.address)
        self.test.addCleanup(client.close)
        return client

    def wait(self, status):
        process, self.process = self.process, None
        try:
            self.test.assertEqual(process.wait(PATIENCE), status, self.log())
        finally:
            process.kill()

    def stop(self):
        """A sanitizer's complaint, or a leak, shows in the status."""
        self.process.terminate()
        self.wait(0)

    def kill(self):
        self.process.kill()
        self.wait(-signal.SIGKILL)


class Case(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.mkdtemp()
        self.addCleanup(shutil.rmtree, scratch)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(scratch)

    def random(self):
        print(f"TDBM_SEED={SEED}", end=" ", flush=True)
        return random.Random(SEED)

    def assert_error(self, reply, start):
        self.assertIsInstance(reply, Error)
        self.assertRegex(reply, "^" + start)

    def await_waiters(self, server, count):
        observer = server.connect()
        wait_until(lambda: observer.info("blocked_clients") == count)

    def assert_closed(self, client):
        self.assertRaises(Closed, client.reply)

    def check(self, client, *script):
        """Lines of a command and its reply; of an Error, only the start."""
        for command, expected in script:
            reply = client(*command.split())
            if isinstance(expected, Error):
                self.assert_error(reply, expected)
            else:
                self.assertEqual(reply, expected, command)

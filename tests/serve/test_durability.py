"""No reply leaves before its flush.  gate.c stops each flush until the test answers."""

import os
import select
import socket

from harness import BUILD, PATIENCE, Case, Server, encode


class Durability(Case):
    def setUp(self):
        super().setUp()
        self.gate, theirs = socket.socketpair()
        self.gate.settimeout(PATIENCE)
        self.addCleanup(theirs.close)
        self.server = Server(self, program=[BUILD + "/tests/serve/gated-serve"], stdin=theirs)
        self.addCleanup(self.gate.close)
        self.clients = [self.server.connect() for _ in range(20)]
        for client in self.clients:
            client("SET", "k", "old")
        open("gated", "wb").close()

    def await_flush(self, *silent):
        ready, _, _ = select.select([self.gate] + [c.socket for c in silent], [], [], PATIENCE)
        self.assertFalse(any(client.has_reply() for client in silent), "a reply came first")
        self.assertEqual(ready, [self.gate])
        self.gate.recv(1)

    def let_pass(self, client):
        """All flushes until `client` has a reply."""
        self.gate.sendall(b"y")
        while select.select([self.gate, client.socket], [], [], PATIENCE)[0] == [self.gate]:
            self.gate.recv(1)
            self.gate.sendall(b"y")

    def test_every_write_waits(self):
        client = self.clients[0]
        one, two = (f"TX {client.begin().id}" for _ in range(2))
        for before, write, expected in (
            ([], "SET k v", "OK"), ([], "SETNX l v", 1), ([], "DEL l", 1), ([], "INCR n", 1),
            ([], "MSET a 1 b 2", "OK"), (["MULTI", "INCR n"], "EXEC", [2]),
            ([f"{one} INCR n"], f"{one} COMMIT", "OK"),
            ([f"{two} INCR n"], f"{two} PREPARE x", "OK"), ([], "RESOLVE x COMMIT", "OK"),
        ):
            client.pipeline(*before)
            client.send(*write.split())
            self.await_flush(client)
            self.let_pass(client)
            self.assertEqual(client.reply(), expected)

    def test_one_flush_serves_all_and_readers_wait_for_it(self):
        first, *writers, reader = self.clients
        flushes = first.info("flushes")
        first.send("SET", "k", "first")
        self.await_flush(first)
        for writer in writers:
            writer.socket.sendall(encode("INCR", "n") * 10)
        reader.send("GET", "k")
        self.gate.sendall(b"y")

        self.await_flush(reader, *writers)
        os.remove("gated")
        self.gate.sendall(b"y")
        self.assertEqual(first.reply(), "OK")
        self.assertEqual(reader.reply(), b"first")
        counts = sorted(writer.reply() for writer in writers for _ in range(10))
        self.assertEqual(counts, list(range(1, 181)))
        # Two, and those with which the library makes room.
        self.assertLess(first.info("flushes") - flushes, 10)

    def test_a_failed_flush_is_never_acknowledged(self):
        client = self.clients[0]
        client.send("SET", "k", "new")
        self.await_flush(client)
        os.remove("gated")
        self.gate.sendall(b"n")
        self.assert_closed(client)
        self.server.wait(1)
        self.assertIn("Input/output error", self.server.log())
        self.server.start()
        self.assertIn(self.server.connect()("GET", "k"), [b"old", b"new"])

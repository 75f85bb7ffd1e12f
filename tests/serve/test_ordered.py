"""Range and as-of reads."""

import time

from harness import Case, Error, Server


class Ordered(Case):
    def test_range(self):
        client = Server(self, "--backend", "btree").connect()
        rng = self.random()
        keys = sorted({rng.randbytes(rng.randrange(3)) for _ in range(400)})
        client("MSET", *(word for key in keys for word in (key, key * 20)))
        for _ in range(100):
            start, end = (rng.choice([b"", rng.choice(keys), rng.randbytes(1)]) for _ in range(2))
            expected = [key for key in keys if start <= key and (key < end or not end)]
            options = []
            if rng.randrange(2):
                options, expected = ["REV"], expected[::-1]
            if limit := rng.randrange(3):
                options, expected = options + ["LIMIT", limit], expected[:limit]
            self.assertEqual(
                client("RANGE", start, end, *options),
                [word for key in expected for word in (key, key * 20)],
            )
        self.check(client, ("RANGE a b LIMIT", Error("ERR")), ("RANGE a b LIMIT 0", Error("ERR")))

    def test_a_hash_has_neither(self):
        self.check(
            Server(self).connect(),
            ("SET a 1", "OK"), ("RANGE a b", Error("ERR")), ("TX BEGIN ASOF 1", Error("ERR")),
        )

    def test_as_of(self):
        server = Server(self, "--backend", "versioned")
        client, writer = server.connect(), server.connect()
        client("MSET", "a", 1, "b", 2)
        commit, then = client("LASTCOMMIT"), time.time_ns() // 1000
        writer.pipeline("DEL a", "SET b 3")
        writer.begin()("SET", "c", 4)
        self.assertEqual(client("LASTCOMMIT", then), commit)
        self.assert_error(client("TX", "BEGIN", "ASOF", commit + 9), "ERR")
        past = client.begin("ASOF", commit)
        self.assert_error(client("TX", "BEGIN", "PARENT", past.id), "ERR")
        self.check(
            past.through(writer),
            ("MGET a b c", [b"1", b"2", None]), ("DBSIZE", 2),
            ("RANGE a z REV", [b"b", b"2", b"a", b"1"]), ("SCAN 0", [b"0", [b"a", b"b"]]),
            ("SET a 5", Error("READONLY")), ("PREPARE x", Error("ERR")), ("COMMIT", "OK"),
        )
        self.check(client, ("GET a", None), ("DBSIZE", 1))

    def test_a_named_table(self):
        server = Server(self, "--table", "people", "--backend", "btree")
        server.connect()("SET", "ann", 1)
        server.connect().begin().pipeline("SET bob 2", "PREPARE x")
        server.kill()
        server.start()
        self.check(
            server.connect(),
            ("RESOLVE x COMMIT", "OK"), ("RANGE a c", [b"ann", b"1", b"bob", b"2"]), ("DBSIZE", 2),
        )
        server.stop()
        self.assertIsNone(Server(self).connect()("GET", "ann"))

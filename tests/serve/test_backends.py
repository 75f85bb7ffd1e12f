"""Each backend, an index, and a file that others use or have left something in."""

import os
import subprocess

from harness import BUILD, Case, Error, Server, tdbm


def recno(number):
    return number.to_bytes(8, "big")


class Backends(Case):
    def test_a_prepared_transaction_survives_a_kill(self):
        one, two, three = map(recno, (1, 2, 3))
        for backend in "btree", "recno", "versioned":
            server = Server(self, "--backend", backend, name=backend)
            client = server.connect()
            client("MSET", one, 10, two, 20)
            tx = client.begin()
            self.assertEqual(tx("INCR", one), 11)
            child = tx.begin()
            self.assertEqual([child("DEL", two), child("ABORT")], [1, "OK"])
            self.assertEqual([tx("SETNX", three, 30), tx("PREPARE", "x")], [1, "OK"])
            server.kill()
            server.start()
            client = server.connect()
            self.assert_error(client("GET", one), "INDOUBT")
            self.assertEqual([client("INCR", two), client("RESOLVE", "x", "COMMIT")], [21, "OK"])
            self.assertEqual(client("RANGE", "", ""), [one, b"11", two, b"21", three, b"30"])
            server.stop()

    def test_an_index_is_kept_and_can_be_read(self):
        tdbm("create", "db", "--backend", "btree")
        tdbm("index", "db", "towns", "--field", "2", "--separator", ",")
        staff = Server(self)
        staff.connect()("MSET", "ann", "cook,York", "bob", "cook,Bath", "cy", "maid,York")
        staff.stop()
        self.check(
            Server(self, "--table", "towns").connect(),
            ("GET York", b"ann"), ("RANGE Y Z", [b"York", b"ann", b"York", b"cy"]),
            ("SCAN 0", [b"0", [b"Bath", b"York", b"York"]]), ("SET Hull dee", Error("READONLY")),
        )

    def test_the_past_beside_a_vacuum(self):
        client = Server(self, "--table", "prices", "--backend", "versioned").connect()
        _, first, _ = client.pipeline("SET tea 1", "LASTCOMMIT", "SET tea 2")
        past = client.begin("ASOF", first)
        tdbm("vacuum", "db", "--older-than", "0s")
        self.check(past, ("GET tea", b"1"), ("COMMIT", "OK"))
        self.assertEqual(client("INCR", "tea"), 3)

    def test_an_archive_that_is_offline(self):
        client = Server(self, "--backend", "versioned").connect()
        client.pipeline("SET tea 1", "SET tea 2")
        tdbm("vacuum", "db", "--older-than", "0s")
        os.rename("db.archive", "away")
        self.assertEqual(client("INCR", "tea"), 3)
        past = client.begin("ASOF", 1)
        self.assert_error(past("GET", "tea"), "OFFLINE")
        os.rename("away", "db.archive")
        self.assertEqual(past("GET", "tea"), b"1")

    def test_a_mirror_that_is_offline(self):
        client = Server(self).connect()
        client("SET", "tea", 1)
        tdbm("mirror", "db", "mirror")
        os.rename("mirror", "away")
        self.check(client, ("SET tea 2", Error("OFFLINE")), ("GET tea", b"1"))
        os.rename("away", "mirror")
        self.assertEqual(client("INCR", "tea"), 2)

    def test_no_client_can_undo_half_of_a_commit_on_two_databases(self):
        subprocess.run([BUILD + "/tests/serve/strand"], check=True)
        os.rename("other", "away")
        server = Server(self)
        client = server.connect()
        refusal = client("GET", "half")
        self.assert_error(refusal, 'INDOUBT .*other"')
        name = refusal.split("the transaction ")[1].split()[0]
        self.check(client, ("INDOUBT", []), (f"RESOLVE {name} ABORT", Error("NOTFOUND")))
        server.stop()
        os.rename("away", "other")
        self.assertEqual(Server(self).connect()("GET", "half"), b"half")

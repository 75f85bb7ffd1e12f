"""WATCH, against each kind of writer."""

import os
import threading

from harness import Case, Server, tdbm, wait_until


def execute(client, *commands):
    return client.pipeline("MULTI", *(commands or ["PING"]), "EXEC")[-1]


class Watch(Case):
    def setUp(self):
        super().setUp()
        self.server = Server(self)
        self.client, self.other = self.server.connect(), self.server.connect()

    def second_server(self, name="db"):
        os.symlink(name, name + "-link")
        return Server(self, name=name + "-link").connect()

    def test_a_transaction_counts_once_it_commits(self):
        for end, expected in ("COMMIT", None), ("ABORT", ["PONG"]), ("PREPARE x", None):
            top = self.other.begin()
            top.begin().pipeline("INCR k", "COMMIT")
            self.client("WATCH", "k")
            self.assertEqual(top(*end.split()), "OK")
            self.other("RESOLVE", "x", "COMMIT")
            self.assertEqual(execute(self.client), expected, end)

    def test_other_keys_and_undone_writes_do_not(self):
        self.client("WATCH", "k")
        top = self.other.begin()
        top.begin().pipeline("SET k v", "ABORT")
        top.pipeline("SET l v", "COMMIT")
        self.other.pipeline("MSET a 1 b 2", "DEL a k", "MULTI", "SET k v", "SET k v EX 1", "EXEC")
        self.assertEqual(execute(self.client, "INCR k"), [1])

    def test_a_commit_while_exec_waits(self):
        self.client("WATCH", "k")
        tx = self.other.begin()
        tx("SET", "k", "v")
        self.assertEqual(execute(self.client, "GET k"), [None])  # only one that writes waits
        self.client.pipeline("WATCH k", "MULTI", "SET l v")
        self.client.send("EXEC")
        self.await_waiters(self.server, 1)
        self.assertEqual([tx("COMMIT"), self.client.reply()], ["OK", None])

    def test_a_commit_with_too_many_keys_to_list(self):
        self.client("WATCH", "k")
        self.other("MSET", *["l", ""] * 65536, "k", "v")
        self.assertIsNone(execute(self.client))

    def test_another_process_that_puts_the_value_back(self):
        self.client.pipeline("SET k old", "WATCH k")
        tdbm("put", "db", "k", "new")
        self.assertEqual(self.client("GET", "k"), b"new")
        tdbm("put", "db", "k", "old")
        self.assertIsNone(execute(self.client, "SET k newer"))
        self.client("WATCH", "k")
        self.assertEqual(execute(self.client, "GET k"), [b"old"])

    def test_a_restore(self):
        self.client("SET", "k", "old")
        tdbm("backup", "db", "copy")
        self.client.pipeline("SET k new", "WATCH k")
        tdbm("restore", "db", "--from", "copy")
        tdbm("put", "db", "l", "as many commits as before")
        self.assertIsNone(execute(self.client, "SET k newer"))
        self.assertEqual(self.client.pipeline("GET k", "INCR n", "DBSIZE"), [b"old", 1, 3])

    def test_no_commit_of_its_own_hides_a_foreign_one(self):
        for backend in "hash", "btree", "versioned":
            server = Server(self, "--backend", backend, name=backend)
            client, other = server.connect(), server.connect()
            foreign = self.second_server(backend)
            client("MSET", "same", 1, "text", "x")
            for own in (
                ["SET same 1"], ["DEL none"], ["SETNX same 2"], ["INCR text"], ["INCRBY same 0"],
                ["MULTI", "SET brief 1", "DEL brief", "EXEC"], ["MGET same text"],
            ):
                for expected in ["PONG"], None:
                    client("WATCH", "k")
                    other.pipeline(*own)
                    if expected is None:
                        foreign("INCR", "k")
                    self.assertEqual(execute(client), expected, (backend, own))

    def test_a_process_that_never_rests_cannot_starve_it(self):
        foreign = self.second_server()
        for _ in range(3):
            self.client("WATCH", "k")
            foreign("INCR", "unrelated")
            self.assertIsNone(execute(self.client, "INCR k"))
        self.client("WATCH", "k")
        foreign("INCR", "unrelated")  # it waits until the server gives this client up
        self.assertIsNone(execute(self.client, "INCR k"))

        self.other("WATCH", "k")
        for _ in range(5):  # until the guard is long enough for a slow machine
            self.client("WATCH", "k")
            foreign.send("INCRBY", "k", 10)
            wait_until(lambda: foreign.has_reply() or self.client.info("transactions") == 1)
            done = execute(self.client, "INCR k")
            count = foreign.reply()
            if done:
                break
        self.assertEqual([count], [number + 10 for number in done])
        self.assertEqual(self.client.info("transactions"), 0)
        self.assertIsNone(execute(self.other))

    def test_no_update_is_lost_among_connections_and_servers(self):
        def add(client):
            for _ in range(40):
                while True:
                    _, count = client.pipeline("WATCH n", "GET n")
                    if execute(client, f"SET n {int(count or 0) + 1}") == ["OK"]:
                        break

        clients = self.client, self.other, self.second_server()
        threads = [threading.Thread(target=add, args=[client]) for client in clients]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        self.assertEqual(self.client("GET", "n"), b"120")

"""Reads outside a transaction wait for no writer, of this server or of another process."""

import os

from harness import Case, Server


class Snapshots(Case):
    def test_reads_pass_an_open_transaction(self):
        server = Server(self, "--backend", "btree")
        reader = server.connect()
        os.symlink("db", "link")
        for writer in server.connect(), reader, Server(self, name="link").connect():
            reader("MSET", "a", 1, "b", 2)
            tx = writer.begin()
            tx("MSET", "a", 0, "c", 3)
            self.assertEqual(reader.pipeline("GET a", "EXISTS a c", "DBSIZE"), [b"1", 1, 2])
            self.assertEqual(reader("MGET", "a", "b", "c"), [b"1", b"2", None])
            self.assertEqual(reader("RANGE", "a", ""), [b"a", b"1", b"b", b"2"])
            self.assertEqual(reader("SCAN", 0), [b"0", [b"a", b"b"]])
            replies = reader.pipeline("MULTI", "GET a", "DBSIZE", "EXEC")
            self.assertEqual(replies[-1], [b"1", 2])
            self.assertEqual(tx("COMMIT"), "OK")
            self.assertEqual(reader.pipeline("MGET a c", "DEL c"), [[b"0", b"3"], 1])

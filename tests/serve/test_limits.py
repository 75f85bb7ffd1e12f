"""Each limit gives its refusal, and nobody else suffers."""

import resource

from harness import Case, Error, Server, encode, wait_until

MEGABYTE = 1 << 20


class Limits(Case):
    def test_request_size(self):
        server = Server(self, "--max-request", 100000, "--port", 0)
        client = server.connect()
        fits = b"v" * (100000 - len(encode("SET", "k", b"v" * 99000)) + 99000)
        self.assertEqual(client("SET", "k", fits), "OK")
        for too_much in (
            encode("SET", "k", fits + b"v"), encode("SET", "k", b"v" * 8 * MEGABYTE),
            b"*2\r\n$3\r\nGET\r\n$9223372036854775807\r\n", b"*20000\r\n", b"x" * 65536,
        ):
            other = server.connect()
            other.socket.sendall(too_much)
            self.assert_error(other.reply(), "LIMIT a request may have up to 100000 bytes")
            self.assert_closed(other)
        self.assertEqual([client("MULTI"), client("SET", "l", fits)], ["OK", "QUEUED"])
        self.check(client, ("DEL k", Error("LIMIT")), ("EXEC", Error("EXECABORT")), ("DBSIZE", 1))

    def test_no_commit_follows_a_request_that_was_too_large(self):
        server = Server(self, "--max-request", 2000)
        tx = server.connect().begin()
        tx("SET", "small", "v")
        self.assert_error(tx("SET", "large", "v" * 2000), "LIMIT")
        self.assert_error(tx.through(server.connect())("COMMIT"), "ABORTED .* closed a connection")

    def test_nesting(self):
        client = Server(self).connect()
        levels = [client.begin()]
        while len(levels) < 64:
            levels.append(levels[-1].begin())
        self.assert_error(client("TX", "BEGIN", "PARENT", levels[-1].id), "LIMIT .* 64")
        self.assertEqual(levels[-1]("SET", "k", "v"), "OK")
        self.assertEqual([level("COMMIT") for level in reversed(levels)], ["OK"] * 64)
        self.assertEqual(client("GET", "k"), b"v")

    def test_open_transactions(self):
        client = Server(self, "--max-transactions", 2).connect()
        child = client.begin().begin()
        self.assert_error(client("TX", "BEGIN"), "LIMIT up to 2 transactions")
        self.check(child, ("SET k v", "OK"), ("COMMIT", "OK"))
        client.begin()

    def test_watched_keys(self):
        client = Server(self, "--max-request", 2000).connect()
        self.assertEqual(client("WATCH", "k" * 1200), "OK")
        self.assert_error(client("WATCH", "l" * 1200), "LIMIT .* watch")
        self.assertEqual(client.pipeline("MULTI", "SET k v", "EXEC", "GET k")[2:], [None, None])

    def test_connections(self):
        server = Server(self, "--max-connections", 2)
        first, second = server.connect(), server.connect()
        for _ in range(20):
            self.assert_error(server.connect().reply(), "ERR max number of clients")
        second.close()
        wait_until(lambda: first.info("connected_clients") == 1)
        self.assertEqual(first.info("rejected_connections"), 20)
        self.assertEqual(server.connect()("PING"), "PONG")

    def test_few_descriptors(self):
        server = Server(
            self, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (70, 70))
        )
        first, *others = (server.connect() for _ in range(80))
        self.assert_error(others[-1].reply(), "ERR max number of clients")
        self.assertEqual(first("SET", "k", "v"), "OK")

    def test_a_client_that_does_not_read(self):
        server = Server(self, "--max-unsent", MEGABYTE)
        deaf, other = server.connect(), server.connect()
        value = b"v" * 100000
        deaf("SET", "k", value)
        tx = deaf.begin()
        tx("SET", "n", 100)
        deaf.socket.sendall(encode("TX", tx.id, "GET", "k") * 200 + encode("TX", tx.id, "COMMIT"))
        self.assertEqual(other("INCR", "n"), 1)
        while (reply := deaf.reply()) == value:
            continue
        self.assert_error(reply, "LIMIT unsent replies")
        self.assert_closed(deaf)

        other.pipeline("MULTI", "INCR n", "MGET" + " k" * 11)
        self.assert_error(other("EXEC"), "LIMIT unsent replies")
        self.assertEqual(server.connect()("GET", "n"), b"1")

    def test_the_memory_of_all_connections(self):
        server = Server(self, "--max-memory", 4 * MEGABYTE)
        modest = server.connect()
        value = b"v" * MEGABYTE
        self.assertEqual(modest("SET", "k", value), "OK")
        wait_until(lambda: modest.info("mem_clients_normal") == 0)
        hog = server.connect()
        hog("MULTI")
        self.assertEqual(hog("SET", "l", value), "QUEUED")

        def assert_refused(client, reply):
            self.assert_error(reply, "LIMIT .* all connections .* 4194304 bytes")
            self.assert_closed(client)
            client.close()

        reader, writer, queuer = (server.connect() for _ in range(3))
        assert_refused(reader, reader("MGET", "k", "k", "k"))
        assert_refused(writer, writer("SET", "k", value * 5))
        queuer("MULTI")
        for _ in range(50):
            if (reply := queuer("SET", "k", value[:100000])) != "QUEUED":
                break
        assert_refused(queuer, reply)

        self.assertEqual([modest("INCR", "n"), hog("EXEC")], [1, ["OK"]])
        wait_until(lambda: modest.info("mem_clients_normal") == 0)
        self.assertEqual(modest("MGET", "k", "l"), [value, value])

    def test_a_pipeline_that_is_sent_before_anything_is_read(self):
        client = Server(self).connect()
        message = b"m" * 100000
        client.socket.sendall(encode("ECHO", message) * 80)
        self.assertEqual([client.reply() for _ in range(80)], [message] * 80)

    def test_a_full_disk(self):
        limit = 4 * MEGABYTE
        server = Server(
            self, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        )
        client = server.connect()
        self.assertEqual(client("SET", "k", "v"), "OK")
        self.assert_error(client("MSET", "k", "w", "l", b"v" * limit), "NOSPACE")
        self.check(client, ("MGET k l", [b"v", None]), ("SET l v", "OK"))

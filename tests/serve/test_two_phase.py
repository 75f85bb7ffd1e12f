"""PREPARE, INDOUBT and RESOLVE."""

import itertools
import subprocess
import sys

import coordinator
from harness import PATIENCE, Case, Error, Server, wait_until


class TwoPhase(Case):
    def test_rules(self):
        server = Server(self)
        client = server.connect()
        self.assert_error(client("RESOLVE", "x", "COMMIT"), "NOTFOUND")
        tx = client.begin()
        tx("SET", "a", 1)
        child = tx.begin()
        self.assert_error(tx("PREPARE", "x"), "ERR .* open children")
        self.check(child, ("PREPARE x", Error("ERR only a top-level")), ("COMMIT", "OK"))
        self.assertEqual(tx("PREPARE", "x"), "OK")
        for command in "PREPARE x", "COMMIT", "ABORT", "SET a 2":
            self.assert_error(tx(*command.split()), "PREPARED")
        self.check(
            client, ("GET a", Error("INDOUBT")), ("MSET b 1 a 2", Error("INDOUBT")), ("GET b", None)
        )
        self.check(
            client.begin(),
            ("SET b 2", "OK"), ("PREPARE x", Error("ERR another")),
            ("RESOLVE x COMMIT", Error("ERR .* not allowed")), ("PREPARE y", "OK"),
        )
        self.assertEqual(client("RESOLVE", "y", "COMMIT"), "OK")
        self.check(client.begin(), ("SET b 3", "OK"), ("PREPARE y", "OK"))
        self.check(client.begin(), ("PREPARE empty", "OK"))
        self.check(client, ("RESOLVE y ABORT", "OK"), ("RESOLVE empty COMMIT", "OK"))
        self.check(client.begin(), ("SET c 3", "OK"), ("PREPARE z", "OK"))
        client.close()
        client = server.connect()
        wait_until(lambda: client.info("connected_clients") == 1)
        self.assertEqual(sorted(client("INDOUBT")), [b"x", b"z"])
        self.check(client, ("RESOLVE z ABORT", "OK"), ("RESOLVE z ABORT", Error("NOTFOUND")))
        server.kill()
        server.start()
        client = server.connect()
        self.assertEqual(client("INDOUBT"), [b"x"])
        tx = client.begin()
        tx("SET", "d", 1)
        self.assert_error(tx("PREPARE", ""), "ERR")
        self.assert_error(tx("PREPARE", "i" * 1025), "LIMIT")
        self.check(tx, ("PREPARE x", Error("ERR .*another")), ("ABORT", "OK"))
        self.check(
            client,
            ("RESOLVE x COMMIT", "OK"),
            ("INDOUBT", []), ("MGET a b c d", [b"1", b"2", None, None]),
        )

    def test_one_that_is_being_decided_is_still_listed(self):
        server = Server(self)
        for restarts in False, True:
            server.connect().begin().pipeline("INCR n", "PREPARE x")
            if restarts:
                server.kill()
                server.start()
            reader, resolver, other = server.connect().begin(), server.connect(), server.connect()
            reader("GET", "on-the-same-page")
            resolver.send("RESOLVE", "x", "COMMIT")
            wait_until(lambda: other.info("blocked_clients") == 1)
            self.check(other, ("INDOUBT", [b"x"]), ("RESOLVE x ABORT", Error("BUSY")))
            self.assertEqual([reader("COMMIT"), resolver.reply()], ["OK", "OK"])
        self.check(other, ("INDOUBT", []), ("GET n", b"2"))

    def kill_at(self, step, server, name):
        """Kill `server`, or if that is None the coordinator.  False if there is no such step."""
        command = [sys.executable, "-S", coordinator.__file__, name]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as process:
            for _ in range(step):
                process.stdout.readline()
                process.stdin.write(b"\n")
            has_step = bool(process.stdout.readline())
            (server or process).kill()
            if server:
                process.communicate(b"\n" * 100, PATIENCE)
                self.assertEqual(process.returncode, 0)
                server.start()
        return has_step

    def test_never_half_a_transfer(self):
        servers = [Server(self, name=name) for name in "ab"]
        moved = undone = 0
        for victim in *servers, None:
            for step in itertools.count():
                name = f"{victim and victim.name}-{step}"
                has_step = self.kill_at(step, victim, name)
                clients = [server.connect() for server in servers]
                # A dead coordinator's last request may still be running.
                wait_until(lambda: all(c.info("connected_clients") == 1 for c in clients))
                coordinator.recover(*clients)
                for client, part in zip(clients, coordinator.parts_of(name)):
                    client("TX", part, "ABORT")  # sooner than the idle time-out would
                moved += coordinator.decision(name) == "COMMIT"
                undone += coordinator.decision(name) == "ABORT"
                for client, balance in zip(clients, (-10 * moved, 10 * moved)):
                    self.assertEqual(int(client("GET", "account") or 0), balance, name)
                    self.assertEqual(client.info("prepared_transactions"), 0)
                    client.close()
                if not has_step:
                    break
        self.assertGreaterEqual(min(moved, undone), 12)

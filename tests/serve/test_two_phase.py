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
        self.check(
            client,
            ("PREPARE x", Error("ERR PREPARE needs")), ("RESOLVE x COMMIT", Error("NOTFOUND")),
            ("BEGIN", "OK"), ("SET a 1", "OK"), ("BEGIN", "OK"),
            ("PREPARE x", Error("ERR PREPARE needs")), ("COMMIT", "OK"), ("PREPARE x", "OK"),
            ("GET a", Error("INDOUBT")), ("MSET b 1 a 2", Error("INDOUBT")), ("GET b", None),
            ("ABORT", Error("ERR ABORT without")),
            ("BEGIN", "OK"), ("SET b 2", "OK"), ("PREPARE x", Error("ERR another")),
            ("RESOLVE x COMMIT", Error("ERR end this")), ("PREPARE y", "OK"), ("COMMIT", "OK"),
            ("BEGIN", "OK"), ("SET b 3", "OK"), ("PREPARE y", "OK"), ("ABORT", "OK"),
            ("BEGIN", "OK"), ("PREPARE empty", "OK"), ("RESOLVE empty COMMIT", "OK"),
            ("BEGIN", "OK"), ("SET c 3", "OK"), ("PREPARE z", "OK"),
        )
        client.close()
        client = server.connect()
        wait_until(lambda: client.info("connected_clients") == 1)
        self.assertEqual(sorted(client("INDOUBT")), [b"x", b"z"])
        self.check(client, ("RESOLVE z ABORT", "OK"), ("RESOLVE z ABORT", Error("NOTFOUND")))
        server.kill()
        server.start()
        client = server.connect()
        self.check(client, ("INDOUBT", [b"x"]), ("BEGIN", "OK"), ("SET d 1", "OK"))
        self.assert_error(client("PREPARE", ""), "ERR")
        self.assert_error(client("PREPARE", "i" * 1025), "LIMIT")
        self.check(
            client,
            ("PREPARE x", Error("ERR .*another")), ("ABORT", "OK"), ("RESOLVE x COMMIT", "OK"),
            ("INDOUBT", []), ("MGET a b c d", [b"1", b"2", None, None]),
        )

    def test_one_that_is_being_decided_is_still_listed(self):
        server = Server(self)
        for restarts in False, True:
            server.connect().pipeline("BEGIN", "INCR n", "PREPARE x")
            if restarts:
                server.kill()
                server.start()
            reader, resolver, other = server.connect(), server.connect(), server.connect()
            reader.pipeline("BEGIN", "GET on-the-same-page")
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
                moved += coordinator.decision(name) == "COMMIT"
                undone += coordinator.decision(name) == "ABORT"
                for client, balance in zip(clients, (-10 * moved, 10 * moved)):
                    self.assertEqual(int(client("GET", "account") or 0), balance, name)
                    self.assertEqual(client.info("prepared_transactions"), 0)
                    client.close()
                if not has_step:
                    break
        self.assertGreaterEqual(min(moved, undone), 12)

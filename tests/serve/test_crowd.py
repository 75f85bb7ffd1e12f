"""Many connections.  "make soak-serve" keeps the 500 going for a minute."""

import os
import resource
import time

from harness import Case, Server, encode

SECONDS = int(os.environ.get("TDBM_SOAK_SECONDS", 0))
ACCOUNTS = 100


def memory_kb(server):
    """Without the mapped files, which the library bounds by its applies."""
    with open(f"/proc/{server.process.pid}/status", encoding="ascii") as status:
        return int(next(line.split()[1] for line in status if line.startswith("RssAnon")))


class Crowd(Case):
    def setUp(self):
        super().setUp()
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4096), most))

    def test_descriptors_past_pths_limit(self):
        server = Server(self, "--max-connections", 1100)
        clients = [server.connect() for _ in range(1100)]
        self.assertEqual(clients[-1].pipeline("BEGIN", "INCR n"), ["OK", 1])
        clients[-2].send("INCR", "n")
        self.assertEqual([clients[-1]("COMMIT"), clients[-2].reply()], ["OK", 2])
        self.assertEqual(clients[0].info("connected_clients"), 1100)
        self.assertLess(clients[0].info("threads"), 5)

    def run_round(self, server, clients, rng):
        """All send at once, and a few are replaced in the middle of a transaction."""
        counts = []
        for client in clients:
            one, other = rng.sample(range(ACCOUNTS), 2)
            move = [("INCRBY", one, -7), ("INCRBY", other, 7)]
            commands = rng.choice([
                [("MULTI",), *move, ("EXEC",)],
                [("BEGIN",), ("BEGIN",), *move, ("COMMIT",), ("COMMIT",)],
                [("SET", f"note {one}", "n" * rng.randrange(500)), ("GET", f"note {other}")],
                [("MGET", one, other), ("SCAN", 0), ("INDOUBT",), ("NONSENSE",)],
            ])
            client.socket.sendall(b"".join(encode(*command) for command in commands))
            counts.append(len(commands))
        for client, count in zip(clients, counts):
            for _ in range(count):
                client.reply()
        for place in rng.sample(range(len(clients)), 20):
            clients[place].pipeline("BEGIN", "INCR 0")
            clients[place].close()
            clients[place] = server.connect()
        self.assertEqual(sum(int(n or 0) for n in clients[0]("MGET", *range(ACCOUNTS))), 0)

    def test_500_connections_with_flat_memory(self):
        # AddressSanitizer would hold on to what is freed.
        options = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=0"
        server = Server(self, env=dict(os.environ, ASAN_OPTIONS=options))
        clients = [server.connect() for _ in range(500)]
        for client in clients:  # the peak comes first: each has a thread, and all but one wait
            client.socket.sendall(b"BEGIN\r\nBEGIN\r\nDEL 0\r\n")
        for client in clients:
            self.assertEqual([client.reply(), client.reply()], ["OK", "OK"])
        for client in clients:
            client.socket.sendall(b"COMMIT\r\nCOMMIT\r\n")
        for client in clients:
            self.assertEqual([client.reply() for _ in range(3)], [0, "OK", "OK"])
        rng = self.random()
        sizes = []
        end = time.monotonic() + SECONDS
        while len(sizes) < 6 or time.monotonic() < end:
            self.run_round(server, clients, rng)
            sizes.append(memory_kb(server))
        early, late = max(sizes[: len(sizes) // 2]), max(sizes)
        print(f"{len(sizes)} rounds; {early} kB by the middle, {late} kB by the end", flush=True)
        self.assertLess(late, 1.25 * early + 2048)

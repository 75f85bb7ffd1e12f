"""Many connections.  "make soak-serve" keeps the 500 going for a minute."""

import os
import resource
import time

from harness import Case, Server, encode

SECONDS = int(os.environ.get("TDBM_SOAK_SECONDS", 0))
ACCOUNTS = 100


def memory_kb(server):
    """Without the mapped files, which the library bounds by its checkpoints."""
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
        tx = clients[-1].begin()
        self.assertEqual(tx("INCR", "n"), 1)
        clients[-2].send("INCR", "n")
        self.assertEqual([tx("COMMIT"), clients[-2].reply()], ["OK", 2])
        self.assertEqual(clients[0].info("connected_clients"), 1100)
        self.assertLess(clients[0].info("threads"), 5)

    def run_round(self, server, clients, rng):
        """All send at once, and a few are replaced in the middle of a transaction."""
        counts = []
        spare = server.connect()
        tops = [top.decode() for top in spare.pipeline(*["TX BEGIN"] * (len(clients) // 10))]
        children = spare.pipeline(*(f"TX BEGIN PARENT {top}" for top in tops))
        spare.close()
        for place, client in enumerate(clients):
            one, other = rng.sample(range(ACCOUNTS), 2)
            move = [("INCRBY", one, -7), ("INCRBY", other, 7)]
            commands = rng.choice([
                [("MULTI",), *move, ("EXEC",)],
                [("WATCH", one), ("MULTI",), ("INCRBY", one, 0), ("EXEC",)],
                [("SET", f"note {one}", "n" * rng.randrange(500)), ("GET", f"note {other}")],
                [("MGET", one, other), ("SCAN", 0), ("INDOUBT",), ("NONSENSE",)],
            ])
            if place % 10 == 0:
                top, child = tops.pop(), children.pop()
                commands = [("TX", child, *words) for words in (*move, ["COMMIT"])]
                commands.append(("TX", top, "COMMIT"))
            client.socket.sendall(b"".join(encode(*command) for command in commands))
            counts.append(len(commands))
        for client, count in zip(clients, counts):
            for _ in range(count):
                client.reply()
        for place in rng.sample(range(len(clients)), 20):
            tx = clients[place].begin()
            tx("INCR", 0)
            clients[place]("WATCH", place)
            clients[place].close()
            clients[place] = server.connect()
            self.assertEqual(tx.through(clients[place])("ABORT"), "OK")
        self.assertEqual(sum(int(n or 0) for n in clients[0]("MGET", *range(ACCOUNTS))), 0)

    def test_500_connections_with_flat_memory(self):
        # AddressSanitizer would hold on to what is freed.
        options = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=0"
        server = Server(self, env=dict(os.environ, ASAN_OPTIONS=options))
        clients = [server.connect() for _ in range(500)]
        # The peak comes first: as many ended transactions as are remembered, and a thread each.
        for _ in range(20 if SECONDS else 0):
            names = clients[0].pipeline(*["TX BEGIN"] * 500)
            clients[0].pipeline(*(f"TX {name.decode()} ABORT" for name in names))
        holder = server.connect().begin()
        holder("DEL", 0)
        for client in clients:
            client.send("DEL", 0)
        self.await_waiters(server, 500)
        holder("COMMIT")
        self.assertEqual([client.reply() for client in clients], [0] * 500)
        rng = self.random()
        sizes = []
        end = time.monotonic() + SECONDS
        while len(sizes) < 4 or time.monotonic() < end:
            self.run_round(server, clients, rng)
            sizes.append(memory_kb(server))
        early, late = max(sizes[: len(sizes) // 2]), max(sizes)
        print(f"{len(sizes)} rounds; {early} kB by the middle, {late} kB by the end", flush=True)
        self.assertLess(late, 1.25 * early + 2048)

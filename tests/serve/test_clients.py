"""Redis's own clients, unchanged."""

import os
import pty
import subprocess

import redis

from harness import BUILD, PATIENCE, Case, Server, encode


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, timeout=PATIENCE, check=True, **options)
    assert done.stderr == b"", done.stderr
    return done.stdout.decode()


class Clients(Case):
    def test_redis_cli(self):
        Server(self, program=[BUILD + "/tools/tdbm", "serve"])
        cli = "redis-cli", "-s", "db.sock"
        tx = run(*cli, "TX", "BEGIN").strip()
        self.assertEqual(run(*cli, input=f"TX {tx} SET a 1\n".encode()), "OK\n")
        self.assertEqual(run(*cli, "TX", tx, "COMMIT"), "OK\n")
        self.assertEqual(run(*cli, "-3", "--no-raw", "MGET", "a", "b"), '1) "1"\n2) (nil)\n')
        load = b"".join(encode("SET", f"key{i}", i) for i in range(100))
        self.assertIn("errors: 0, replies: 100", run(*cli, "--pipe", input=load))
        self.assertEqual(len(set(run(*cli, "--scan", "--pattern", "key*").split())), 100)

    def test_redis_cli_at_a_terminal(self):
        Server(self)
        ours, theirs = pty.openpty()
        os.write(ours, b"help resolve\nINCRBY n 41\nquit\n")
        environment = dict(os.environ, TERM="dumb", REDISCLI_HISTFILE="history")
        output = run("redis-cli", "-s", "db.sock", stdin=theirs, env=environment)
        os.close(ours)
        os.close(theirs)
        self.assertIn("Decide a prepared", output)
        self.assertIn("41", output)

    def test_redis_benchmark(self):
        server = Server(self, "--port", 0)
        host, port = server.address
        output = run("redis-benchmark", "-h", host, "-p", str(port), "-c", "50", "-n", "1000",
                     "-t", "ping,set,get,incr,mset", "--csv")
        self.assertEqual(len(output.splitlines()), 7, output)
        self.assertEqual(server.connect()("GET", "counter:__rand_int__"), b"1000")

    def test_python(self):
        with open("password", "w", encoding="ascii") as file:
            file.write("secret\n")
        Server(self, "--password-file", "password")
        where = {"unix_socket_path": "db.sock", "socket_timeout": PATIENCE}
        self.assertRaises(redis.AuthenticationError, redis.Redis(**where).ping)
        client = redis.Redis(**where, password="secret", client_name="test")
        self.addCleanup(client.connection_pool.disconnect)
        self.assertTrue(client.mset({f"key{i}": i for i in range(50)}))
        self.assertEqual(len(set(client.scan_iter("key*"))), 50)
        self.assertEqual(client.pipeline().incr("key7").decr("n").get("n").execute(), [8, -1, b"-1"])
        self.assertRaises(redis.ResponseError, client.set, "k", "v", ex=10)
        self.assertIsNone(client.set("n", 5, nx=True))
        self.assertEqual(client.info()["db0"]["keys"], 51)
        self.assertEqual(client.command()["get"]["arity"], 2)

"""The same requests go to tdbm and to a real Redis, and the replies must agree."""

import os
import re
import shlex
import subprocess

from harness import PATIENCE, Case, Client, Closed, Error, Server, wait_until

# These name what the server lacks or give advice, so only their start is the same.
OWN_WORDS = re.compile(r"ERR unknown \w+ '\w*'|ERR syntax error|ERR invalid cursor|NOAUTH")
OWN_COMMANDS = {b"tx", b"range", b"indoubt", b"resolve", b"lastcommit", b"client|setinfo"}


def comparable(reply):
    if isinstance(reply, Error):
        start = OWN_WORDS.match(reply)
        return "error", start.group() if start else str(reply)
    return [comparable(each) for each in reply] if isinstance(reply, list) else reply


def last_replies(client):
    replies = []
    try:
        while True:
            replies.append(comparable(client.reply()))
    except Closed:
        return replies


class LikeRedis(Case):
    def start(self, password=None):
        ours, theirs = [], []
        if password:
            with open("password", "w", encoding="ascii") as file:
                file.write(password)
            ours, theirs = ["--password-file", "password"], ["--requirepass", password]
        redis = subprocess.Popen(
            ["redis-server", "--port", "0", "--unixsocket", "redis.sock", "--unixsocketperm", "600",
             "--save", "", "--appendonly", "yes", "--appendfsync", "always", "--databases", "1",
             "--logfile", "redis.log", *theirs]
        )
        self.addCleanup(redis.wait, PATIENCE)
        self.addCleanup(redis.kill)
        self.server = Server(self, *ours)
        wait_until(lambda: self.is_redis_ready() or redis.poll() is not None)

    def is_redis_ready(self):
        if not os.path.exists("redis.log"):
            return False
        with open("redis.log", encoding="utf-8") as log:
            return "ready to accept connections" in log.read().lower()

    def connect(self):
        theirs = Client("redis.sock")
        self.addCleanup(theirs.close)
        return self.server.connect(), theirs

    def compare(self, pair, script):
        """The commands are separated by semicolons."""
        for command in script.split(";"):
            ours, theirs = (comparable(client(*shlex.split(command))) for client in pair)
            self.assertEqual(ours, theirs, f"{command} in {script}")

    def test_scripts(self):
        self.start()
        for script in (
            "AUTH x; AUTH default x; AUTH Default x; AUTH ann x; AUTH; AUTH a b c",
            "HELLO 4; HELLO x; HELLO 2 AUTH ann x; SELECT 0; SELECT 1; SELECT -1; SELECT x",
            "MULTI; SET a 1; MULTI; INCR a; EXEC; EXEC; DISCARD",
            "MULTI; SET a 5; EXEC now; EXEC; GET a; EXEC now",
            "MULTI; SET a 5; DISCARD now; EXEC; MULTI; MULTI now; EXEC; MULTI; NONSENSE; EXEC",
            "MULTI; WATCH a; INCR a; UNWATCH; AUTH default x; EXEC; WATCH; UNWATCH a",
            "WATCH a; INCR a; MULTI; UNWATCH; EXEC; MULTI; EXEC",
            "WATCH a; INCR a; EXEC; DISCARD; MULTI; EXEC; WATCH a; INCR a; EXEC now; MULTI; EXEC",
            "WATCH a; INCR a; MULTI; NONSENSE; EXEC; MULTI; CLIENT NONSENSE; EXEC",
            "CONFIG GET SAVE; CONFIG GET AppendOnly; CONFIG GET APPENDFS*; CONFIG GET [D]atabase?",
            "CONFIG GET save SAVE; CONFIG GET none; CONFIG GET; CONFIG; CONFIG NONSENSE",
            "CLIENT; CLIENT GETNAME; CLIENT SETNAME 'a b'; CLIENT SETNAME ann; CLIENT GETNAME",
            "CLIENT SETNAME ''; CLIENT GETNAME; CLIENT ID x; CLIENT SETNAME",
            "COMMAND COUNT x; COMMAND NONSENSE; COMMAND INFO none; COMMAND DOCS none",
            "PING; PING a; PING a b; ECHO; ECHO ''; GET; MSET a; MSET a 1 b; SET a 1 NX XX",
            "DECRBY n -9223372036854775808; INCRBY n -9223372036854775808; DECR n; INCRBY n 1.5",
            "SCAN x; SCAN 0 COUNT 0; SCAN 0 COUNT x; SCAN 0 MATCH; SCAN 0 MATCH [a] COUNT 99",
            "INFO nonsense; INFO keyspace; INFO cluster; DEL a n; INFO KEYSPACE; QUIT now",
        ):
            self.compare(self.connect(), script)

    def test_with_a_password(self):
        self.start("secret")
        self.compare(
            self.connect(),
            "PING; GET; NONSENSE; EXEC; HELLO 3; AUTH x; AUTH default x; AUTH DEFAULT secret;"
            "AUTH default secret; PING; AUTH x; PING",
        )

    def test_descriptions(self):
        self.start()
        for version in 2, 3:
            pair = self.connect()
            ours, theirs = (client("HELLO", version, "AUTH", "default", "x") for client in pair)
            self.assertEqual(list(ours)[:: 4 - version], list(theirs)[:: 4 - version])
            names = set(pair[0]("COMMAND", "LIST")) - OWN_COMMANDS
            for name in names:
                (ours,), (theirs,) = (client("COMMAND", "INFO", name) for client in pair)
                if name == b"set":  # Redis adds a remark in prose
                    spec = theirs[8][0]
                    del spec[b"notes" if version == 3 else slice(2)]
                self.assertEqual(ours[:9], theirs[:9])
                for sub in ours[9]:
                    self.assertTrue(sub[0] in OWN_COMMANDS or sub in theirs[9], sub)
            self.assertIn(pair[0]("COMMAND", "INFO", "get")[0], pair[0]("COMMAND"))
            for client in pair:
                self.assertIn(b"# Replication\r\nrole:master\r\n", client("INFO"))

    def test_nulls_and_text_on_the_wire(self):
        self.start()
        for version in 2, 3:
            pair = self.connect()
            for client in pair:
                client("HELLO", version)
                client.socket.sendall(
                    b"GET none\nWATCH k\nSET k v\nMULTI\nEXEC\nINFO cluster\nCONFIG GET save\n"
                    b"COMMAND INFO get ping none\n*-1\r\n*0\r\nQUIT\n"
                )
            self.assertEqual(*(client.file.read() for client in pair))

    def test_plain_lines(self):
        self.start()
        rng = self.random()
        pieces = [*"\"\"''\\\\\\  \t\v\rabnx4Fq", "\\x41", "\\xfF", "é"]
        lines = ['a"b c"', "'it\\'s'", '"\\q\\b\\a\\0\\x4"', '""', '"a"b', "'a", '"a\\', "a\\ b"]
        lines += ["".join(rng.choices(pieces, k=rng.randrange(1, 8))) for _ in range(200)]
        for line in lines:
            pair = self.connect()
            for client in pair:
                client.socket.sendall(f"ECHO {line}\r\nQUIT\r\n".encode())
            self.assertEqual(*map(last_replies, pair), repr(line))
            for client in pair:
                client.close()

    def test_random_commands_on_two_connections(self):
        self.start()
        rng = self.random()
        pairs = self.connect(), self.connect()
        forms = (
            "GET K", "SET K V", "SET K V NX", "SET K V XX GET", "SETNX K V", "DEL K K", "INCR K",
            "EXISTS K K", "MGET K K", "MSET K V K V", "DECRBY K 2", "DBSIZE", "WATCH K",
            "WATCH K K", "UNWATCH", "MULTI", "MULTI", "EXEC", "EXEC", "EXEC", "DISCARD",
        )
        choices = {"K": "abcdef", "V": ["1", "1", "x", str(2**63 - 1)]}
        for _ in range(1500):
            words = [rng.choice(choices.get(word, [word])) for word in rng.choice(forms).split()]
            self.compare(rng.choice(pairs), " ".join(words))

"""The command line, the socket, and passwords."""

import os
import stat
import struct
import subprocess

from harness import PATIENCE, SERVE, Case, Error, Server, tdbm


class Listening(Case):
    def assert_refused(self, status, message, *arguments):
        before = sorted(os.listdir())
        done = subprocess.run([SERVE, *arguments], capture_output=True, text=True, timeout=PATIENCE)
        self.assertEqual(done.returncode, status, done.stderr)
        self.assertIn(message, done.stderr)
        self.assertEqual(sorted(os.listdir()), before)

    def write(self, path, text):
        with open(path, "w", encoding="utf-8") as file:
            file.write(text)

    def test_mistakes(self):
        self.write("empty", "\n")
        self.write("text", "neither a socket nor a database\n" * 200)
        for status, message, arguments in (
            (2, "name one database", "--port 0"),
            (2, "either --socket or --port", "db"),
            (2, "either --socket or --port", "db --port 0 --socket s"),
            (2, "--port takes a number", "db --port 65536"),
            (2, "--socket needs a value", "db --socket"),
            (2, "no option --\\x1b[2J", "db --\x1b[2J"),
            (2, "no backend", "db --socket s --backend heap"),
            (1, "1 to 107 bytes", "db --socket " + "s" * 108),
            (1, "1 to 107 bytes", "db --socket="),
            (1, "already in use", "db --socket text"),
            (1, "text", "text --socket s"),
            (1, "not a numeric", "db --port 0 --no-password --bind localhost"),
            (2, "every user of the machine", "db --port 0"),
            (2, "or --no-password", "db --port 0 --no-password --password-file text"),
            (1, "without --password-file", "db --port 0 --no-password --bind 0.0.0.0"),
            (1, "without --password-file", "db --port 0 --no-password --bind ::"),
            (1, "must be a password", "db --port 0 --password-file empty"),
            (1, "No such file", "db --port 0 --password-file missing"),
        ):
            self.assert_refused(status, message, *arguments.split())

    def test_no_stray_database_beside_another(self):
        with open("users.db", "wb") as file:  # the magic and version of a Berkeley DB hash
            file.write(struct.pack("=12xII", 0x061561, 9).ljust(4096, b"\0"))
        self.assert_refused(1, "users.db", "users", "--socket", "s")
        self.assert_refused(1, "taken for the database", "--socket", "s", "users.pag")
        self.write("dumb.dat", "")
        self.write("dumb.dir", "")
        self.assert_refused(1, 'taken for the database in "dumb.dat"', "dumb", "--socket", "s")

    def test_an_ndbm_name_means_its_pag(self):
        tdbm("put", "db.pag", "k", "v")
        self.assertEqual(Server(self).connect()("GET", "k"), b"v")
        self.assertFalse(os.path.exists("db"))

    def test_the_socket_is_its_owners(self):
        server = Server(self, umask=0)
        self.assertEqual(stat.S_IMODE(os.stat("db.sock").st_mode), 0o600)
        self.assertEqual(server.connect()("SET", "k", "v"), "OK")
        self.assert_refused(1, "already in use", "other", "--socket", "db.sock")
        server.kill()
        server.start()
        self.assertEqual(server.connect()("GET", "k"), b"v")

    def test_a_port_is_on_loopback(self):
        server = Server(self, "--port", 0)
        self.assertEqual(server.address[0], "127.0.0.1")
        self.assertEqual(server.connect()("PING"), "PONG")

    def test_a_port_with_a_password(self):
        self.write("password", "secret")
        client = Server(self, "--port", 0, "--password-file", "password").connect()
        self.check(client, ("PING", Error("NOAUTH")), ("AUTH secret", "OK"), ("PING", "PONG"))

    def test_password(self):
        self.write("password", "\ufeffopen sesame\r\nsecond line\n")
        server = Server(self, "--password-file", "password")
        client = server.connect()
        for command in "PING", "SET k v", "MULTI", "TX BEGIN", "WATCH k", "INFO", "INDOUBT", "HELLO 3":
            self.assert_error(client(*command.split()), "NOAUTH")
        for wrong in [""], ["open"], ["open sesame\0"], ["Open sesame"], ["ann", "open sesame"]:
            self.assert_error(client("AUTH", *wrong), "WRONGPASS")
        self.assert_closed(client)
        self.assertNotIn("sesame", server.log())

        for right in ["AUTH"], ["AUTH", "default"], ["HELLO", 2, "AUTH", "default"]:
            client = server.connect()
            self.assertNotIsInstance(client(*right, "open sesame"), Error)
            self.assertEqual(client("SET", "k", "v" * 20000), "OK")
        self.assert_error(server.connect()("SET", "k", "v" * 20000), "LIMIT")

    def test_a_stranger_cannot_stay(self):
        self.write("password", "secret")
        client = Server(self, "--password-file", "password", "--idle-timeout", 50).connect()
        self.assert_error(client.reply(), "NOAUTH no password was given in time")
        self.assert_closed(client)

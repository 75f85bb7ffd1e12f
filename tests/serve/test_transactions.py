"""BEGIN, COMMIT and ABORT; locks between connections; and how a transaction can be lost."""

import os
import signal

from harness import Case, Error, Server, wait_until


class Transactions(Case):
    def await_waiters(self, server, count):
        observer = server.connect()
        wait_until(lambda: observer.info("blocked_clients") == count)

    def test_nesting(self):
        server = Server(self)
        client, other = server.connect(), server.connect()
        self.check(
            client,
            ("COMMIT", Error("ERR COMMIT without")), ("ABORT", Error("ERR ABORT without")),
            ("BEGIN", "OK"), ("SET a 1", "OK"),
            ("BEGIN", "OK"), ("DEL a", 1), ("SET b 2", "OK"), ("ABORT", "OK"),
            ("BEGIN", "OK"), ("SET c 3", "OK"), ("COMMIT", "OK"),
            ("MULTI", "OK"), ("INCR c", "QUEUED"), ("EXEC", [4]),
            ("MULTI", "OK"), ("INCR c", "QUEUED"), ("SET d 1 EX 1", "QUEUED"),
            ("EXEC", Error("ERR")),
            ("MGET a b c", [b"1", None, b"4"]), ("DBSIZE", 2),
        )
        self.check(other, ("GET a", None), ("DBSIZE", 0), ("SCAN 0", [b"0", []]))
        self.assertEqual(client("COMMIT"), "OK")
        self.assertEqual(other("MGET", "a", "b", "c"), [b"1", None, b"4"])

    def test_a_plain_wait_is_no_deadlock(self):
        server = Server(self)
        holder = server.connect()
        holder.pipeline("BEGIN", "SET n 100")
        waiters = [server.connect() for _ in range(30)]
        for waiter in waiters[:15]:
            waiter.socket.sendall(b"PING\r\nINCR n\r\n")
            self.assertEqual(waiter.reply(), "PONG")  # though the next one waits
        for waiter in waiters[15:]:
            self.assertEqual(waiter("BEGIN"), "OK")
            waiter.socket.sendall(b"INCR n\r\nCOMMIT\r\n")
        self.await_waiters(server, 30)
        self.assertEqual(holder("COMMIT"), "OK")
        self.assertEqual(sorted(waiter.reply() for waiter in waiters), list(range(101, 131)))
        self.assertEqual([waiter.reply() for waiter in waiters[15:]], ["OK"] * 15)
        self.assertEqual(holder.info("deadlocks"), 0)
        wait_until(lambda: holder.info("threads") == 1)

    def test_nor_is_a_wait_for_one_that_began_in_the_same_round(self):
        server = Server(self)
        clients = [server.connect() for _ in range(10)]
        clients[-1]("SET", "n", 0)
        server.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, server.process.pid, os.WSTOPPED)
        for client in clients:
            client.socket.sendall(b"BEGIN\r\nINCR n\r\n")
        server.process.send_signal(signal.SIGCONT)
        self.assertEqual([client.reply() for client in clients], ["OK"] * 10)
        self.assertEqual(server.connect().info("deadlocks"), 0)
        for client in clients:
            client.send("COMMIT")
        self.assertEqual({client.reply() for client in clients}, set(range(1, 11)))

    def test_the_loser_of_a_deadlock_writes_nothing(self):
        server = Server(self)
        older, younger = server.connect(), server.connect()
        older.pipeline("BEGIN", "GET k")
        younger.pipeline("BEGIN", "BEGIN", "GET k")
        older.send("SET", "k", "older")
        self.await_waiters(server, 1)
        self.check(
            younger,
            ("SET k younger", Error("DEADLOCK")), ("SET l younger", Error("ABORTED")),
            ("BEGIN", "OK"), ("COMMIT", Error("ABORTED")), ("ABORT", "OK"),
            ("SET m younger", Error("ABORTED")), ("PREPARE x", Error("ABORTED")),
            ("COMMIT", Error("ABORTED")),
        )
        self.assertEqual([older.reply(), older("COMMIT")], ["OK", "OK"])
        self.assertEqual(younger("MGET", "k", "l", "m"), [b"older", None, None])

    def test_exec_is_run_again_after_a_deadlock(self):
        server = Server(self)
        older, younger = server.connect(), server.connect()
        older.pipeline("BEGIN", "GET k")
        younger.pipeline("MULTI", "GET k", "INCR k")
        younger.send("EXEC")
        self.await_waiters(server, 1)
        self.assertEqual(older.pipeline("SET k 5", "COMMIT"), ["OK", "OK"])
        self.assertEqual(younger.reply(), [b"5", 6])
        self.assertEqual(older.info("deadlocks"), 1)

    def test_a_lost_connection_aborts(self):
        server = Server(self)
        lost, lost_waiting, waiter = server.connect(), server.connect(), server.connect()
        lost.pipeline("BEGIN", "SET n 100", "BEGIN", "SET m 1")
        lost_waiting("BEGIN")
        lost_waiting.send("SET", "n", 200)
        waiter.send("INCR", "n")
        self.await_waiters(server, 2)
        lost_waiting.close()
        lost.close()
        self.assertEqual([waiter.reply(), waiter("DBSIZE")], [1, 1])
        wait_until(lambda: waiter.info("transactions") == 0)

    def test_lock_timeout(self):
        server = Server(self, "--lock-timeout", 50)
        holder, waiter = server.connect(), server.connect()
        holder.pipeline("BEGIN", "SET k 1")
        self.check(waiter, ("SET k 2", Error("BUSY")), ("BEGIN", "OK"), ("GET k", Error("BUSY")))
        holder("COMMIT")
        self.check(waiter, ("INCR k", 2), ("COMMIT", "OK"))

    def test_idle_timeout(self):
        server = Server(self, "--idle-timeout", 100)
        silent, waiter = server.connect(), server.connect()
        silent.pipeline("BEGIN", "SET n 100")
        silent.socket.sendall(b"SET m")
        self.assertEqual(waiter("INCR", "n"), 1)
        silent.socket.sendall(b" 1\r\n")
        self.assert_error(silent.reply(), "ABORTED .* idle")
        self.check(silent, ("COMMIT", Error("ABORTED")), ("MGET m n", [None, b"1"]))

    def test_sigterm(self):
        server = Server(self)
        holder, waiter, deaf, voter = (server.connect() for _ in range(4))
        voter.pipeline("BEGIN", "SET p 1", "PREPARE vote")
        deaf("SET", "large", b"x" * (1 << 20))
        deaf.socket.sendall(b"GET large\r\n" * 3)
        holder.pipeline("BEGIN", "SET n 100", "SET m 1")
        waiter.send("INCR", "n")
        self.await_waiters(server, 1)
        server.stop()
        self.assertEqual(waiter.reply(), 1)
        self.assertEqual(sorted(os.listdir()), ["db", "db.log"])
        server.start()
        self.check(server.connect(), ("MGET m n", [None, b"1"]), ("INDOUBT", [b"vote"]))

    def test_two_servers_share_a_file(self):
        first = Server(self).connect()
        os.symlink("db", "link")
        second = Server(self, name="link").connect()
        self.assertEqual([client("INCR", "n") for client in (first, second) * 2], [1, 2, 3, 4])
        first.pipeline("BEGIN", "INCR n")
        second.send("INCR", "n")
        self.assertEqual([first("COMMIT"), second.reply()], ["OK", 6])

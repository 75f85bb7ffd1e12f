"""TX: named transactions, their locks, and each way in which one can end."""

import os
import signal
import time

from harness import Case, Error, Server, encode, wait_until


class Transactions(Case):
    def assert_over(self, tx, code):
        for command in "GET k", "SET k late", "PING", "COMMIT", "ABORT", "PREPARE x":
            self.assert_error(tx(*command.split()), code)
        self.assert_error(tx.client("TX", "BEGIN", "PARENT", tx.id), code)

    def test_nesting(self):
        client = Server(self).connect()
        tx = client.begin()
        tx("SET", "a", 1)
        self.check(tx.begin(), ("DEL a", 1), ("SET b 2", "OK"), ("ABORT", "OK"))
        child = tx.begin()
        for command in "GET a", "SET a 2", "COMMIT":
            self.assert_error(tx(*command.split()), "ERR .* open children")
        self.check(child, ("SET c 3", "OK"), ("COMMIT", "OK"))
        self.check(tx, ("INCR c", 4), ("MGET a b c", [b"1", None, b"4"]), ("DBSIZE", 2))
        self.check(client, ("GET a", None), ("DBSIZE", 0), ("SCAN 0", [b"0", []]))
        self.assertEqual(tx("COMMIT"), "OK")
        self.assertEqual(client("MGET", "a", "b", "c"), [b"1", None, b"4"])

    def test_it_belongs_to_no_connection(self):
        server = Server(self)
        tx = server.connect().begin()
        for command, reply in ("INCR n", 1), ("INCR n", 2), ("COMMIT", "OK"):
            tx.client.close()
            tx = tx.through(server.connect())
            self.check(tx, (command, reply))
        self.assertEqual(tx.client("GET", "n"), b"2")

    def test_a_plain_command_is_never_inside_one(self):
        server = Server(self)
        client = server.connect()
        client.begin()
        self.assertEqual(client.pipeline(*["INCR n"] * 100)[-1], 100)
        server.kill()
        server.start()
        self.assertEqual(server.connect()("GET", "n"), b"100")

    def test_one_that_is_over_says_how(self):
        server = Server(self)
        client = server.connect()
        committed, aborted, lost = (client.begin() for _ in range(3))
        self.assertRegex(lost.id, "^[0-9a-f]{32}$")
        grandchild = aborted.begin().begin()
        grandchild("SET", "k", "v")
        self.assertEqual([aborted("ABORT"), committed("COMMIT")], ["OK", "OK"])
        self.assert_over(committed, "COMMITTED")
        self.assert_over(aborted, "ABORTED")
        self.assert_over(grandchild, "ABORTED")
        self.assertEqual(lost("SET", "k", "v"), "OK")
        server.kill()
        server.start()
        client = server.connect()
        self.assertNotIn(client.begin().id, [committed.id, aborted.id, lost.id])
        self.assert_over(lost.through(client), "NOTX")
        for name in "", "x", lost.id * 100:
            self.assert_error(client("TX", name, "SET", "k", "v"), "NOTX")
        self.assertEqual(client("DBSIZE"), 0)

    def test_only_the_latest_ends_are_remembered(self):
        client = Server(self).connect()
        oldest = client.begin()
        oldest("COMMIT")
        for _ in range(20):
            self.assert_error(oldest("COMMIT"), "COMMITTED")
            top = client.begin()
            client.pipeline(*[f"TX BEGIN PARENT {top.id}"] * 499)
            top("ABORT")
        self.assert_error(oldest("COMMIT"), "NOTX")

    def test_tx_and_multi_do_not_mix(self):
        client = Server(self).connect()
        tx = client.begin()
        for command in "MULTI", "EXEC", "WATCH k", "TX BEGIN", "QUIT", "NONSENSE", "GET", "ABORT x":
            self.assert_error(tx(*command.split()), "ERR")
        for command in "TX BEGIN", f"TX {tx.id} SET k v", f"TX {tx.id} COMMIT":
            self.check(
                client,
                ("MULTI", "OK"), ("SET l v", "QUEUED"), (command, Error("ERR 'tx' is not allowed")),
                ("EXEC", Error("EXECABORT")),
            )
        self.check(tx, ("DBSIZE", 0), ("COMMIT", "OK"))

    def test_a_pipeline_with_an_error_commits_nothing(self):
        client = Server(self).connect()
        client("SET", "bob", "much")
        for bad in "INCRBY bob 30", "INCRBY cy 0.5", "INCRBI cy 30":
            replies = client.begin().pipeline("DECRBY ann 30", bad, "COMMIT")
            self.assert_error(replies[1], "ERR")
            self.assert_error(replies[2], "ABORTED .* pipeline")
        self.assertIsNone(client("GET", "ann"))
        self.check(client.begin(), ("INCR bob", Error("ERR")), ("SET bob 1", "OK"), ("COMMIT", "OK"))

    def test_nor_does_one_whose_commit_arrives_during_the_wait(self):
        server = Server(self, "--lock-timeout", 1000)
        server.connect().begin()("SET", "k", 1)
        tx = server.connect().begin()
        tx.send("SET", "k", 2)
        self.await_waiters(server, 1)
        tx.send("COMMIT")
        self.assert_error(tx.reply(), "BUSY")
        self.assert_error(tx.reply(), "ABORTED .* pipeline")

    def test_siblings_run_side_by_side(self):
        server = Server(self)
        client = server.connect()
        top = client.begin()
        first, second, third = (top.begin().through(server.connect()) for _ in range(3))
        first("SET", "n", 10)
        second.send("INCR", "n")
        self.await_waiters(server, 1)
        self.check(third, ("PING", "PONG"), ("ABORT", "OK"))
        self.assertEqual([first("COMMIT"), second.reply(), second("COMMIT")], ["OK", 11, "OK"])
        self.assertEqual([top("COMMIT"), client("GET", "n")], ["OK", b"11"])

    def test_commands_with_one_id_take_turns(self):
        server = Server(self)
        holder, tx = server.connect().begin(), server.connect().begin()
        holder("SET", "n", 100)
        users = [tx.through(server.connect()) for _ in range(10)]
        for user in users:
            user.send("INCR", "n")
        wait_until(lambda: holder.client.info("threads") == 11)
        holder("COMMIT")
        self.assertEqual(sorted(user.reply() for user in users), list(range(101, 111)))
        for user in users:
            user.send("COMMIT")
        codes = sorted(user.reply().split()[0] for user in users)
        self.assertEqual(codes, ["COMMITTED"] * 9 + ["OK"])
        self.assertEqual(tx.client("GET", "n"), b"110")

    def test_an_abort_while_a_child_waits(self):
        server = Server(self)
        holder, top = server.connect().begin(), server.connect().begin()
        holder("SET", "k", 1)
        child = top.begin().through(server.connect())
        child.send("SET", "k", 2)
        self.await_waiters(server, 1)
        top.send("ABORT")
        wait_until(lambda: holder.client.info("threads") == 3)
        self.assertEqual([holder("COMMIT"), top.reply()], ["OK", "OK"])
        self.assert_error(child.reply(), "ABORTED")
        self.assertEqual([top.client("INCR", "k"), top.client.info("transactions")], [2, 0])

    def test_a_plain_wait_is_no_deadlock(self):
        server = Server(self)
        waiters = [server.connect() for _ in range(30)]
        holder = server.connect().begin()
        holder("SET", "n", 100)
        for waiter in waiters[:15]:
            waiter.socket.sendall(b"PING\r\nINCR n\r\n")
            self.assertEqual(waiter.reply(), "PONG")  # though the next one waits
        for waiter in waiters[15:]:
            tx = waiter.begin()
            tx.send("INCR", "n")
            tx.send("COMMIT")
        self.await_waiters(server, 30)
        self.assertEqual(holder("COMMIT"), "OK")
        self.assertEqual(sorted(waiter.reply() for waiter in waiters), list(range(101, 131)))
        self.assertEqual([waiter.reply() for waiter in waiters[15:]], ["OK"] * 15)
        self.assertEqual(holder.client.info("deadlocks"), 0)
        wait_until(lambda: holder.client.info("threads") == 1)

    def test_nor_is_a_wait_for_one_that_was_used_in_the_same_round(self):
        server = Server(self)
        client, other = server.connect(), server.connect()
        reader, writer = client.begin(), client.begin()
        client.socket.sendall(
            encode("TX", reader.id, "GET", "n") + encode("TX", writer.id, "INCR", "n")
        )
        self.assertIsNone(client.reply())
        wait_until(lambda: other.info("lock_waits") > 0)
        self.assertEqual([reader.through(other)("COMMIT"), client.reply()], ["OK", 1])

    def test_the_loser_of_a_deadlock_writes_nothing(self):
        server = Server(self)
        older, top = server.connect().begin(), server.connect().begin()
        younger, sibling = top.begin(), top.begin()
        older("GET", "k")
        younger("GET", "k")
        older.send("SET", "k", "older")
        self.await_waiters(server, 1)
        self.assert_error(younger("SET", "k", "younger"), "DEADLOCK")
        for member in younger, sibling, top:
            self.assert_over(member, "ABORTED .* deadlock")
        self.assertEqual([older.reply(), older("COMMIT")], ["OK", "OK"])
        self.assertEqual(top.client("GET", "k"), b"older")

    def test_a_wait_that_holds_up_its_own_connection(self):
        client = Server(self).connect()
        holder, waiter = client.begin(), client.begin()
        holder("SET", "n", 100)
        waiter.send("INCR", "n")
        holder.send("COMMIT")
        self.assert_error(client.reply(), "DEADLOCK .* same connection")
        self.assertEqual(client.reply(), "OK")
        self.assert_over(waiter, "ABORTED")

        holder = client.begin()
        holder("SET", "n", 200)
        client.send("INCR", "n")
        holder.send("COMMIT")
        self.assertEqual(client.reply(), 101)
        self.assert_error(client.reply(), "ABORTED .* deadlock")

    def test_but_the_holder_may_go_on_through_another(self):
        server = Server(self)
        client = server.connect()
        holder, waiter = client.begin(), client.begin()
        holder("SET", "n", 100)
        waiter.send("INCR", "n")
        waiter.send("COMMIT")
        wait_until(lambda: server.connect().info("lock_waits") > 3)
        self.assertEqual(holder.through(server.connect())("COMMIT"), "OK")
        self.assertEqual([client.reply(), client.reply()], [101, "OK"])

    def test_exec_is_run_again_after_a_deadlock(self):
        server = Server(self)
        older, younger = server.connect().begin(), server.connect()
        older("GET", "k")
        younger.pipeline("MULTI", "GET k", "INCR k")
        younger.send("EXEC")
        self.await_waiters(server, 1)
        self.assertEqual(older.pipeline("SET k 5", "COMMIT"), ["OK", "OK"])
        self.assertEqual(younger.reply(), [b"5", 6])
        self.assertEqual(younger.info("deadlocks"), 1)

    def test_an_increment_that_is_resent_after_a_wait_never_counts_twice(self):
        for name, where in ("unix", []), ("tcp", ["--port", 0]):
            server = Server(self, *where, name=name)
            holder, first = server.connect().begin(), server.connect().begin()
            holder("SET", "n", 100)
            work = encode("TX", first.id, "INCR", "n") + encode("TX", first.id, "COMMIT")
            first.client.socket.sendall(work)
            self.await_waiters(server, 1)
            first.client.close()
            second = server.connect()
            second.socket.sendall(work)
            wait_until(lambda c=holder.client: c.info("threads") == 3)
            holder("COMMIT")
            for _ in range(2):
                self.assert_error(second.reply(), "ABORTED .* broken connection")
            self.assertEqual(second("GET", "n"), b"100")

    def test_nor_one_whose_reply_was_lost(self):
        for name, where in ("unix", []), ("tcp", ["--port", 0]):
            server = Server(self, *where, name=name)
            other = server.connect()
            once_only = "INCR n", "DEL n", "SETNX n 1", "SET n 1 NX", "SET n 1 GET"
            ends = dict.fromkeys(once_only, Error("ABORTED .* broken"))
            for command, end in {**ends, "SET n 1": "OK", "MSET n 1": "OK"}.items():
                for waits in False, True:
                    holder, tx = other.begin(), server.connect().begin()
                    holder("DEL", "n") if waits else holder("COMMIT")
                    tx.send(*command.split())
                    wait_until(lambda c=tx.client: c.has_reply() or other.info("blocked_clients"))
                    tx.client.close()
                    holder("COMMIT")
                    wait_until(lambda c=other: c.info("connected_clients") == 1)
                    self.check(tx.through(other), ("COMMIT", end))

    def test_lock_timeout(self):
        server = Server(self, "--lock-timeout", 50)
        holder, client = server.connect().begin(), server.connect()
        holder("SET", "k", 1)
        waiter = client.begin()
        for asker in client, holder.client, waiter:
            self.assert_error(asker("SET", "k", 2), "BUSY")
        holder("COMMIT")
        self.check(waiter, ("INCR k", 2), ("COMMIT", "OK"))

    def test_an_abandoned_one_expires(self):
        server = Server(self, "--idle-timeout", 700)
        client = server.connect()
        top = client.begin()
        child = top.begin()
        for _ in range(20):  # a command to any member keeps the family
            self.assertEqual(child("SET", "n", 100), "OK")
            time.sleep(0.05)
        client.close()
        client = server.connect()
        self.assertEqual(client("INCR", "n"), 1)
        for member in top, child:
            self.assert_over(member.through(client), "ABORTED .* idle")
        self.assertEqual(client.info("transactions"), 0)

    def test_a_server_that_stood_still_expires_none(self):
        server = Server(self, "--idle-timeout", 700)
        tx = server.connect().begin()
        time.sleep(0.15)
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(0.8)
        server.process.send_signal(signal.SIGCONT)
        self.assertEqual([tx.client("PING"), tx("COMMIT")], ["PONG", "OK"])

    def test_sigterm(self):
        server = Server(self)
        waiter, deaf = server.connect(), server.connect()
        server.connect().begin().pipeline("SET p 1", "PREPARE vote")
        deaf("SET", "large", b"x" * (1 << 20))
        deaf.socket.sendall(b"GET large\r\n" * 3)
        server.connect().begin().begin().pipeline("SET n 100", "SET m 1")
        waiting = server.connect().begin()
        waiting.send("SET", "m", 2)
        waiter.send("INCR", "n")
        self.await_waiters(server, 2)
        server.stop()
        self.assertEqual(waiter.reply(), 1)
        self.assert_error(waiting.reply(), "ABORTED .* stop")
        self.assertEqual(sorted(os.listdir()), ["db", "db.log"])
        server.start()
        self.check(server.connect(), ("MGET m n", [None, b"1"]), ("INDOUBT", [b"vote"]))

    def test_two_servers_share_a_file(self):
        first = Server(self).connect()
        os.symlink("db", "link")
        second = Server(self, name="link").connect()
        self.assertEqual([client("INCR", "n") for client in (first, second) * 2], [1, 2, 3, 4])
        tx = first.begin()
        tx("INCR", "n")
        second.send("INCR", "n")
        self.assertEqual([tx("COMMIT"), second.reply()], ["OK", 6])

        tx = first.begin()
        self.assertEqual([tx("GET", "n"), second("INCR", "n")], [b"6", 7])
        self.assert_error(tx("SET", "n", 7), "DEADLOCK")
        self.assertEqual(first("GET", "n"), b"7")

"""A transfer by each client library, with the server killed and restarted at each step.

The client reads a line that names a way, "tx" or "watch".  Before each step it prints "step"
and reads a line.  At the end it prints "done", or "failed" and why.
"""

import os
import select
import signal
import subprocess
import sys
import time

from harness import PATIENCE, Case, Server

HERE = os.path.dirname(os.path.abspath(__file__))
STEPS = {"tx": 4, "watch": 3}


class Restarts(Case):
    def start(self, *command):
        self.server = Server(self)
        self.server.connect()("MSET", "ann", 0, "bob", 0)
        pipe = subprocess.PIPE
        self.program = subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0)
        self.addCleanup(self.program.__exit__, None, None, None)
        self.addCleanup(self.program.kill)

    def hear(self):
        self.assertTrue(select.select([self.program.stdout], [], [], PATIENCE)[0], "it hangs")
        return self.program.stdout.readline().decode().strip()

    def say(self, line=""):
        self.program.stdin.write(line.encode() + b"\n")

    def restart(self):
        self.server.kill()
        self.server.start()

    def restart_before(self):
        self.restart()
        self.say()

    def restart_during(self):
        """The request has been sent, and is never answered."""
        self.server.process.send_signal(signal.SIGSTOP)
        self.say()
        time.sleep(0.02)
        self.restart()

    def transfer(self, way, at=None, mishap=None):
        """The last line, and what ann and bob have gained."""
        before = self.server.connect()("MGET", "ann", "bob")
        self.say(way)
        step = 0
        while (line := self.hear()) == "step":
            (mishap if step == at else self.say)()
            step += 1
        after = self.server.connect()("MGET", "ann", "bob")
        return line, [int(new) - int(old) for old, new in zip(before, after, strict=True)]

    def add_one_to_ann(self):
        self.server.connect()("INCR", "ann")
        self.say()

    def check_all_or_nothing(self):
        for way, steps in STEPS.items():
            self.assertEqual(self.transfer(way), ("done", [-30, 30]))
            for mishap in self.restart_before, self.restart_during:
                for at in range(steps):
                    line, gains = self.transfer(way, at, mishap)
                    case = way, mishap.__name__, at, line
                    self.assertRegex(line, "^(done|failed)", case)
                    self.assertEqual(gains, [-30, 30] if line == "done" else [0, 0], case)
                    if way == "tx" and at > 0:
                        self.assertNotEqual(line, "done", case)
            self.assertEqual(self.transfer(way), ("done", [-30, 30]))

    def test_redis_py(self):
        self.start(sys.executable, HERE + "/transfer.py")
        self.check_all_or_nothing()
        self.assertEqual(self.transfer("watch", 2, self.add_one_to_ann), ("done", [-29, 30]))

        def restart_and_add():
            self.restart()
            self.add_one_to_ann()

        self.assertEqual(self.transfer("watch", 2, restart_and_add), ("done", [-29, 30]))

    def check_node(self, library):
        self.start("node", HERE + "/transfer.js", library)
        self.check_all_or_nothing()
        line, gains = self.transfer("watch", 2, self.add_one_to_ann)
        self.assertEqual((line.split()[0], gains), ("failed", [1, 0]))

    def test_ioredis(self):
        self.check_node("ioredis")

    def test_node_redis(self):
        self.check_node("redis")

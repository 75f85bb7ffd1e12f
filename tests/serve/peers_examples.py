"""The examples of docs/server.md and tdbm-serve(1), run as they are printed."""

import os
import re
import signal
import subprocess
import sys

from harness import BUILD, PATIENCE, Case, Server

RUNNERS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"], "js": ["node", "-e"]}


def read(path):
    with open(os.path.join(os.environ["TDBM_SRCDIR"], path), encoding="utf-8") as file:
        return file.read()


class Examples(Case):
    def output_of(self, language, code):
        """In a process group of its own, so that no server outlives an example that fails."""
        path = BUILD + "/tools:" + os.environ["PATH"]
        with subprocess.Popen(
            [*RUNNERS[language], code], env=dict(os.environ, PATH=path), start_new_session=True,
            stdout=subprocess.PIPE, text=True,
        ) as process:
            try:
                process.wait(PATIENCE)
            finally:
                if process.returncode != 0:
                    try:
                        os.killpg(process.pid, signal.SIGKILL)
                    except ProcessLookupError:
                        pass
            self.assertEqual(process.returncode, 0, code)
            return process.stdout.read().split()

    def test_the_page(self):
        page = read("docs/server.md")
        (_, first), *others = re.findall(r"^```(\w*)\n(.*?)^```", page, re.S | re.M)
        self.assertEqual(self.output_of("sh", first), "PONG OK 70 30 OK 70 30".split())
        Server(self, "--socket", "shop.sock", name="shop.db")
        self.assertEqual(
            [(language, self.output_of(language, code)) for language, code in others],
            [("python", ["60", "40"]), ("js", ["55", "45"]), ("python", ["110"])],
        )

    def test_the_manual(self):
        (code,) = re.findall(r"^\.EX\n(.*?)^\.EE", read("man/tdbm-serve.1"), re.S | re.M)
        output = self.output_of("sh", code.replace("\\-", "-"))
        self.assertEqual(output, "PONG OK 70 30 OK 70 30".split())

    def test_both_name_every_option(self):
        options = set(re.findall(r"--[a-z-]+", " ".join(self.output_of("sh", "tdbm serve --help"))))
        self.assertIn("--no-password", options)
        for text in read("docs/server.md"), read("man/tdbm-serve.1").replace("\\-", "-"):
            self.assertEqual(options - set(re.findall(r"--[a-z-]+", text)), set())

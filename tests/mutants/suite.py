"""Build the test programs with the switches in them, and run their tests."""

import os
import select
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
WORK = TOP / "build/mutants"
GENERATED = {"configure", "Makefile.in", "aclocal.m4"}
SLOTS = 65536  # as in switch.c

THREADS = "tests/threads/pthread"
PROGRAMS = [
    "tests/unit/layers", "tests/unit/api", "tests/unit/damage", "tests/unit/model", THREADS,
    "tests/crash/crash", "tests/crash/trees-pthread", "tests/tables/tables",
    "tests/versioned/versioned", "tests/ndbm/dropin", "tests/ndbm/processes",
]

# The sanitizers are those of "./run test", each where it can see what a test cannot.
BUILDS = {
    "plain": "-O1",
    "address": "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all",
    "thread": "-O1 -fsanitize=thread -Wno-tsan",
}
ENVIRONMENT = {
    "TDBM_SEED": "1992", **os.environ, "TDBM_SRCDIR": str(TOP),
    "ASAN_OPTIONS": "quarantine_size_mb=8:symbolize=0", "TSAN_OPTIONS": "halt_on_error=1:symbolize=0",
}


@dataclass(frozen=True)
class Test:
    program: str
    name: str

    def __str__(self):
        return f"{self.program} '{self.name}'"


def copy_sources(switched):
    """Bring WORK/source up to date.  `switched` has the text of some files."""
    support = "tests/support/support.c"
    switched = {**switched,
                support: (TOP / support).read_text() + '#include "tests/mutants/switch.c"\n'}
    for folder, folders, files in os.walk(TOP):
        folders[:] = set(folders) - {"build", ".git", "autom4te.cache", "corpus"}
        for path in (Path(folder, name) for name in set(files) - GENERATED):
            name = str(path.relative_to(TOP))
            content = switched[name].encode() if name in switched else path.read_bytes()
            copy = WORK / "source" / name
            if not copy.exists() or copy.read_bytes() != content:
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
                copy.chmod(path.stat().st_mode)


def build(name, programs, jobs):
    folder = WORK / name
    folder.mkdir(exist_ok=True)
    commands = [["make", "-k", f"-j{jobs}", f"CPPFLAGS=-include {WORK}/source/tests/mutants/switch.h",
                 *programs]]
    if not (folder / "Makefile").exists():
        commands.insert(0, ["../source/configure", "--disable-static", f"CFLAGS={BUILDS[name]}"])
    if not (WORK / "source/configure").exists():
        commands.insert(0, ["autoreconf", "--install", "../source"])
    for command in commands:
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                              text=True, check=False)
        if done.returncode != 0:
            sys.exit(done.stdout[-8000:])


def run(build_name, program, pattern, mutant_id, seconds):
    """The exit status, or None after a hang; and the output.  Nothing is left behind."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch, tempfile.TemporaryFile() as output:
        os.chmod(scratch, 0o755)  # some tests change user
        process = subprocess.Popen(
            [WORK / build_name / program] + ([pattern] if pattern != "*" else []),
            env={**ENVIRONMENT, "TMPDIR": scratch, "TDBM_MUTANT": str(mutant_id),
                 "TDBM_MUTANT_TESTS": pattern},
            cwd=scratch, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            start_new_session=True)
        try:
            ended = select.select([handle := os.pidfd_open(process.pid)], [], [], seconds)[0]
            os.close(handle)
        finally:
            os.killpg(process.pid, signal.SIGKILL)  # not yet waited for, so the group is still ours
        status = process.wait()
        output.seek(0)
        return status if ended else None, output.read().decode(errors="replace")


def survey(program, pattern):
    """Run tests without a mutant.  For each: its seconds, and the slots that it reaches."""
    status, output = run("plain", program, pattern, 0, None)
    found = {}
    for line in output.splitlines():
        if line.startswith("PASSED\t"):
            _, name, seconds, slots = line.split("\t")
            before = found.get(Test(program, name), (0, set()))  # on another backend
            found[Test(program, name)] = (before[0] + float(seconds),
                                          before[1] | set(map(int, slots.split())))
    if status != 0:
        sys.exit(f"{output[-4000:]}\n{program} fails without any mutant")
    return found

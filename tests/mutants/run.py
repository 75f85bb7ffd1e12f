"""Take each flush, lock and bounds check out of txn/ in turn, and see that a test fails."""

import argparse
import fnmatch
import functools
import os
import pickle
import re
import sys
import zlib
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import places
import suite

BUILD_OF_KIND = {"flush": "plain", "lock": "plain", "latch": "thread", "bound": "address"}
LIKELY_KILLERS = {"flush": "power_loss_leaves|flush|follows|seals|saves|root", "lock": "process|gate|hold|present|snapshot",
                  "latch": "latch", "bound": "refused|loud"}
EQUIVALENTS = suite.TOP / "tests/mutants/equivalents.txt"
SECONDS_FOR_AN_EQUIVALENT = 5


def parse_arguments():
    parser = argparse.ArgumentParser(prog="./run mutants", description=__doc__)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN",
                        help="only the mutants whose kind or name has this in it")
    parser.add_argument("--list", action="store_true", help="only name the mutants")
    parser.add_argument("--tests", metavar="PROGRAM:PATTERN",
                        help="only these tests, as in 'tests/unit/api:*empty*'")
    parser.add_argument("--seconds", type=float, default=float("inf"),
                        help="give a mutant up after tests of this much processor time")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    return parser.parse_args()


def read_equivalents():
    """Names start a line.  The indented lines below them give the reason."""
    text = EQUIVALENTS.read_text()
    return set(re.findall(r"^[^#\s].*(?=(?:\n[^#\s].*)*\n +\S)", text, re.M))


def recall(name, default):
    path = suite.WORK / name
    return pickle.loads(path.read_bytes()) if path.exists() else default


def remember(name, value):
    (suite.WORK / name).write_bytes(pickle.dumps(value))


def survey(programs, pattern):
    """A program is surveyed again only if it has changed."""
    surveys = recall("surveys", {})
    tests = {}
    for program in programs:
        stamp = zlib.crc32((suite.WORK / "plain" / program).read_bytes())
        if surveys.get((program, pattern), (None,))[0] != stamp:
            print(f"Finding what each test of {program} reaches", file=sys.stderr)
            surveys[program, pattern] = (stamp, suite.survey(program, pattern))
            remember("surveys", surveys)
        tests.update(surveys[program, pattern][1])
    return tests


class Hunt:
    def __init__(self, tests):
        self.tests = tests
        self.killers = recall("killers", {})  # by the mutant's name, from earlier runs too
        self.hangers = set()  # tests that have failed only by their time-out

    def candidates(self, mutant):
        """The tests that reach it: its last killer, and then the most promising per second."""
        file = mutant.name.split(".")[0]
        killers = self.killers.copy()
        kills = Counter(killers.values())
        neighbours = {test for name, test in killers.items() if name.startswith(file + ".")}

        def cost(test):
            promise = ((1 + 3 * kills[test]) * (10 if test in neighbours else 1)
                       * (5 if file.partition("/")[2] in test.name else 1)
                       * (20 if re.search(LIKELY_KILLERS[mutant.kind], test.name) else 1))
            seconds = self.tests[test][0] + (4 if test in self.hangers else 0.01)
            return test != killers.get(mutant.name), seconds / promise

        return sorted((test for test, (_, slots) in self.tests.items()
                       if mutant.id % suite.SLOTS in slots
                       and (mutant.kind != "latch" or test.program == suite.THREADS)), key=cost)

    def run(self, build, test, mutant_id):
        patience = 2 + 20 * self.tests[test][0]
        status = suite.run(build, test.program, test.name, mutant_id, patience)[0]
        if status is None:  # or the machine was busy
            status = suite.run(build, test.program, test.name, mutant_id, 2 * patience)[0]
        return status

    @functools.cache
    def passes_alone(self, build, test):
        return self.run(build, test, 0) == 0

    def kill(self, mutant, seconds):
        """Whether a test fails, and the words for that."""
        build = BUILD_OF_KIND[mutant.kind]
        candidates = self.candidates(mutant)
        for tried, test in enumerate(candidates):
            if seconds <= 0:
                return False, f"{tried} of the {len(candidates)} tests that reach it pass"
            seconds -= self.tests[test][0] + 0.01
            status = self.run(build, test, mutant.id)
            if status != 0 and self.passes_alone(build, test):
                self.killers[mutant.name] = test
                if status is None:
                    self.hangers.add(test)
                return True, f"{test} {'hangs' if status is None else 'fails'}"
        return False, f"all {len(candidates)} tests that reach it pass"


def main():
    arguments = parse_arguments()
    switched, mutants = {}, []
    for path in sorted(suite.TOP.glob("txn/*/*.[ch]")):
        name = f"{path.parent.name}/{path.name}"
        switched[f"txn/{name}"], found = places.mutate(name, path.read_text())
        mutants += found
    if idle := places.idle_rules(switched.values()):
        sys.exit(f"places.py looks for functions that txn/ does not call: {' '.join(idle)}")
    equivalents = read_equivalents()
    stale = equivalents - {mutant.name for mutant in mutants}
    mutants = [mutant for mutant in mutants
               if any(word in f"{mutant.kind} {mutant.name}" for word in arguments.patterns or [""])]
    if not mutants:
        sys.exit("no mutant matches")
    if arguments.list:
        print("\n".join(f"{mutant.kind:5} {mutant.name}" for mutant in mutants))
        return 0

    wanted, _, pattern = (arguments.tests or "*").partition(":")
    programs = fnmatch.filter(suite.PROGRAMS, wanted)
    suite.copy_sources(switched)
    for build in sorted({"plain"} | {BUILD_OF_KIND[mutant.kind] for mutant in mutants}):
        print(f"Building in build/mutants/{build}", file=sys.stderr)
        suite.build(build, [suite.THREADS] if build == "thread" else programs, arguments.jobs)
    hunt = Hunt(survey(programs, pattern or "*"))

    def judge(mutant):
        is_listed = mutant.name in equivalents
        is_killed, how = hunt.kill(
            mutant, SECONDS_FOR_AN_EQUIVALENT if is_listed else arguments.seconds)
        if is_listed:
            return "WRONGLY LISTED" if is_killed else "equivalent", how
        return "killed" if is_killed else "SURVIVES", how

    counts = defaultdict(Counter)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for mutant, (verdict, how) in zip(mutants, pool.map(judge, mutants)):
            print(f"{verdict}: {mutant.name}\n    line {mutant.line}: {how}", flush=True)
            counts[mutant.kind][verdict] += 1
            remember("killers", hunt.killers.copy())
    for name in sorted(stale):
        print(f"{EQUIVALENTS.name} has a mutant that does not exist: {name}")
    for kind, verdicts in sorted(counts.items()):
        print(f"{kind:5} {verdicts.total():4}:", ", ".join(f"{n} {v}" for v, n in verdicts.items()))
    return int(bool(stale) or any(v.isupper() for verdicts in counts.values() for v in verdicts))


if __name__ == "__main__":
    sys.exit(main())

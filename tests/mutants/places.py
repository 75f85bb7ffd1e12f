"""Find the flushes, locks and bounds checks of a C file, and put a switch on each."""

import re
import zlib
from collections import Counter
from dataclasses import dataclass

# ---- The rules ----

SKIPPED = "(mutant({id}) ? 0 : {code})"


def giving(value):
    return "mutant_gives({id}, {code}, " + value + ")"


# The kind, patterns of functions' names, and what a call of one turns into: see switch.h.
CALLS = [
    ("flush", r"(sched|disk|os|mirror|logfile)_flush(_\w+)? flush(_(?!of_)\w+)? logfile_mark "
     r"durable_seal durable_await(_\w+)? durable_sync disk_settle_header "
     r"checkpoint pass_new_blocks", SKIPPED),
    ("lock", "lockfile_take(_own|_all)? lock view_lock grant_read readset_merge peers_enter_gate "
     "peers_take_seat peers_announce control_set_horizon hold_for_old_readers freemap_hold", SKIPPED),
    ("lock", "view_check_doubt", giving("DBM_OK")),
    ("lock", "follow_allows", giving("true")),
    ("lock", "may_have", giving("true")),
    ("lock", "lockfile_probe", "mutant_probe({id}, {code}, {last})"),
    ("latch", "latch_lock latch_share", "(mutant_skips({id}, {last}) ? (void)0 : {code})"),
    ("bound", "varint_get item_get stored_table_is_sane", giving("true")),
]

# A bounds check is a comparison that names an EXTENT, or a min64() with a CEILING.  The condition
# of a loop is not one, nor is a comparison with 0, nor a threshold that is there for TUNING.
EXTENT = re.compile(r"size|length|capacity|\b(offset|end|left|index|limit|strlen)\b|kind > PAGE"
                    r"|_(MIN|MAX|LIMIT|SLOTS|CLASS)\b|\b(MOST|SPACE)_|PLACE_MASK")
EXACT_EXTENT = re.compile(r"^(?!.*(mem_|buffer_reserve)).*(sizeof|MOST_|PLACE_MASK|memchr)")  # for == and !=
CEILING = re.compile(r"sizeof|(_MAX|_SLOTS|size|length)$|^ROLE_|<<")
TUNING = re.compile(r"MEGABYTE|(?<!64_M..) / \d|budget|INTENTION_LIMIT|VACUUM|PREWRITE|HUGE|WORTH|SPARES"
                    r"|LARGEST_(LIST|ITEMS|READ|MAPPED)|LARGEST_STORE|KILOBYTE|intention_limit|drawn"
                    r"|KEEPS_VALUES|populated|_flushed")


def passing(before, operator, right, after):
    """What a comparison gives when all is within bounds, by the tokens around it."""
    if "||" in (before, after):  # one of the reasons to refuse
        return "false"
    if after == "&&" and not right.endswith("_LIMIT"):  # it guards what follows
        return "true"
    fits = (operator == "<=" or (operator == "==" and "sizeof" in right)
            or (operator == "<" and re.search(r"end$|_MAX", right)))
    return "true" if fits else "false"


# ---- Reading C, as clang-format leaves it ----

NOT_CODE = re.compile(r"/\*.*?\*/|\"(\\.|[^\"\\])*\"|'(\\.|[^'\\])*'|^#(\\\n|[^\n])*", re.S | re.M)
FUNCTION = re.compile(r"(\w+)\((?:[^(){};]|\([^()]*\))*\)\n(\{\n.*?\n\})", re.S)
TOKEN = re.compile(r"\w+|->|<<|>>|&&|\|\||[-+|&<>=!]=|\S")
ENDS_OPERAND = {"&&", "||", "?", ":", ",", ";", "=", "|=", "+=", "return"}


@dataclass
class Mutant:
    kind: str
    name: str  # FILE FUNCTION: CODE, which outlasts edits elsewhere
    line: int

    @property
    def id(self):
        return zlib.crc32(self.name.encode())


def blank(match):
    """A literal becomes one word of the same length, and a comment or a directive spaces."""
    return re.sub(r".", "_" if match[0][0] in "\"'" else " ", match[0])


def reach(tokens, at, step, stops):
    """The last token from `at` on, going by `step`, before one of `stops` or an outer bracket."""
    depth = 0
    while True:
        word = tokens[at + step][0]
        depth += step * ((word in ("(", "[", "{")) - (word in (")", "]", "}")))
        if depth < 0 or (depth == 0 and word in stops):
            return at
        at += step


def find(tokens, source):
    """For each mutant of a function: its kind, its first and last token, and its template."""
    def between(first, last):
        return " ".join(source[tokens[first].start():tokens[last].end()].split())

    assertion_end = loop_head_end = 0
    for at, token in enumerate(tokens[:-1]):
        word = token[0]
        if at <= assertion_end:
            continue
        if tokens[at + 1][0] == "(" and word.isidentifier():
            close = reach(tokens, at + 1, 1, ()) + 1
            first = at
            while tokens[first - 1][0] in ("->", "."):
                first -= 2
            last = between(reach(tokens, close, -1, (",",)), close - 1)
            for kind, names, template in CALLS:
                if re.fullmatch(names.replace(" ", "|"), last if word == "call_retry" else word):
                    yield kind, first, close, template.replace("{last}", last)
            if word == "min64" and CEILING.search(last):
                yield "bound", at, close, giving(between(at + 2, reach(tokens, at + 1, 1, (",",))))
            elif word == "assert":
                assertion_end = close
            elif word in ("for", "while"):
                loop_head_end = close
        elif word in ("<", ">", "<=", ">=", "==", "!=") and at > loop_head_end:
            first = reach(tokens, at, -1, ENDS_OPERAND)
            last = reach(tokens, at, 1, ENDS_OPERAND)
            code, right = between(first, last), between(at + 1, last)
            if ((EXTENT if word[0] in "<>" else EXACT_EXTENT).search(code) and right != "0"
                    and not TUNING.search(code)):
                value = passing(tokens[first - 1][0], word, right, tokens[last + 1][0])
                yield "bound", first, last, giving(value)


def mutate(file, source):
    """The source with all its switches, and their mutants."""
    text = NOT_CODE.sub(blank, source)
    mutants, seen = [], Counter()
    before, after = [""] * len(source), [""] * len(source)
    for function in FUNCTION.finditer(text):
        tokens = list(TOKEN.finditer(text, *function.span(2)))
        found = sorted(find(tokens, source), key=lambda place: (place[1], -place[2]))
        for kind, first, last, template in found:
            start, end = tokens[first].start(), tokens[last].end()
            name = f"{file} {function[1]}: {' '.join(source[start:end].split())}"
            seen[name] += 1
            name += f" ({seen[name]})" if seen[name] > 1 else ""
            mutants.append(Mutant(kind, name, source.count("\n", 0, start) + 1))
            left, right = template.replace("{id}", f"{mutants[-1].id}U").split("{code}")
            before[start] += left
            after[end - 1] = right + after[end - 1]
    switched = "".join(map("".join, zip(before, source, after)))
    return re.sub(r"\b(latch_unlock|latch_unshare|sched_park)\(", r"mutant_\1(", switched), mutants


def idle_rules(sources):
    """The patterns of CALLS that match nothing, as after a function has been renamed."""
    return [name for _, names, _ in CALLS for name in names.split()
            if not any(re.search(rf"\b{name}\(", source) for source in sources)]

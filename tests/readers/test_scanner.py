"""The bit-parallel scanner against a regular expression."""

import itertools
import random
import re

import pytest

from fpstab.problems.readers.scanner import count_entries

VALUE = r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
GRAMMARS = {(2, True): rf"\d+\s+\d+\s+{VALUE}", (2, False): r"\d+\s+\d+", (0, True): VALUE}


def expected_count(lines, grammar):
    entries = [line.strip() for line in lines if line.strip()]
    return len(entries) if all(re.fullmatch(GRAMMARS[grammar], line) for line in entries) else None


def scanned(lines, grammar):
    return count_entries("".join(f"{line}\n" for line in lines).encode(), *grammar)


def test_every_short_line_across_the_edge_of_a_word():
    for letters in itertools.product("7.e-+ ", repeat=5):
        lines = ["1" * 60, "".join(letters)]
        assert scanned(lines, (0, True)) == expected_count(lines, (0, True)), lines


@pytest.mark.parametrize("grammar", GRAMMARS)
def test_one_changed_byte_among_many_lines(grammar):
    chance = random.Random(0)
    for _ in range(1000):
        lines = []
        for _ in range(12):
            cells = [str(chance.randrange(10**5)) for _ in range(grammar[0])]
            cells += [f"{chance.gauss(0, 100):{chance.choice('gEf')}}"] * grammar[1]
            lines.append(" " * chance.randrange(3) + chance.choice([" ", "\t", "   "]).join(cells))
        text = list("\n".join(lines))
        text[chance.randrange(len(text))] = chance.choice("5 \n.eE+-,x/:")
        lines = "".join(text).split("\n")
        assert scanned(lines, grammar) == expected_count(lines, grammar), lines


def test_a_long_run_hides_no_fault():
    for length in range(50, 300):
        assert scanned(["1" * length + "x", "2"], (0, True)) is None
        assert scanned([" " * length + "1 1", "2"], (0, True)) is None

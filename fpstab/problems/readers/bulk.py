"""Read large blocks of Matrix Market entries at the speed of SciPy's parser.

That parser stops at the first character it does not expect, without complaint. It is therefore
given only blocks that a finite automaton has accepted byte by byte.
"""

import functools
import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import mmread

from fpstab.arithmetic.jit import kernel

_DIGITS, _BLANKS = b"0123456789", b" \t"
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_LEADING_PLUS = re.compile(rb"\+(?<![^ \t\n]\+)(?=[0-9.])")
# A state is the offset of its row in the table of transitions.
_REJECTED, _START, _ENTRY_ENDED = 0, 256, 512


def read_block(
    block: bytes, shape: tuple[int, int], *, indexed: bool, valued: bool
) -> list[NDArray[Any]] | None:
    """Return the columns of a block of whole lines, or None if any line is not plainly valid."""
    if not block.endswith(b"\n"):
        block += b"\n"
    table = _transitions(2 * indexed, valued)
    count = _count_entries(np.frombuffer(block, np.uint8), table)
    if count < 0:
        block = _LEADING_PLUS.sub(b"", block.translate(_FORTRAN_EXPONENTS))
        count = _count_entries(np.frombuffer(block, np.uint8), table)
    if count <= 0:
        return None
    field = "real" if valued else "pattern"
    layout, size = ("coordinate", (*shape, count)) if indexed else ("array", (count, 1))
    header = f"%%MatrixMarket matrix {layout} {field} general\n{' '.join(map(str, size))}\n"
    try:
        parsed = mmread(io.BytesIO(header.encode() + block))
    except (ValueError, OverflowError):
        return None
    columns = [parsed.row + 1, parsed.col + 1, parsed.data] if indexed else [parsed.ravel()]
    return columns[: 2 * indexed + valued] if np.isfinite(columns[-1]).all() else None


@functools.cache
def _transitions(indices: int, valued: bool) -> NDArray[np.uint16]:
    """Build the automaton for blank lines, and lines of `indices` integers and perhaps a value."""
    rules: dict[str, dict[bytes, str]] = {"rejected": {}, "before 0": {}, "ended": {}}
    finish = {_BLANKS: "after", b"\n": "ended"}
    for k in range(indices):
        rules[f"before {k}"] = {_BLANKS: f"before {k}", _DIGITS: f"index {k}"}
        follow = {_BLANKS: f"before {k + 1}"} if valued or k + 1 < indices else finish
        rules[f"index {k}"] = {_DIGITS: f"index {k}"} | follow
    if valued:
        unsigned = {_DIGITS: "whole", b".": "point"}
        rules[f"before {indices}"] = {_BLANKS: f"before {indices}", b"-": "sign"} | unsigned
        rules["sign"] = unsigned
        rules["whole"] = {_DIGITS: "whole", b".": "fraction", b"eE": "letter"} | finish
        rules["point"] = {_DIGITS: "fraction"}
        rules["fraction"] = {_DIGITS: "fraction", b"eE": "letter"} | finish
        rules["letter"] = {_DIGITS: "exponent", b"+-": "exponent sign"}
        rules["exponent sign"] = {_DIGITS: "exponent"}
        rules["exponent"] = {_DIGITS: "exponent"} | finish
    rules["after"] = finish
    rules["ended"] = rules["before 0"] = rules["before 0"] | {b"\n": "before 0"}
    states = list(rules)
    table = np.full((len(states), 256), _REJECTED, np.uint16)
    for row, moves in zip(table, rules.values(), strict=True):
        for characters, target in moves.items():
            row[list(characters)] = 256 * states.index(target)
    return table.ravel()


@kernel
def _count_entries(text: NDArray[np.uint8], table: NDArray[np.uint16]) -> int:
    """Run the automaton; return the number of entries, or −1 if it rejects the text."""
    state, count = np.uint64(_START), 0
    for byte in text:
        state = np.uint64(table[state + np.uint64(byte)])
        count += int(state == _ENTRY_ENDED)
    return -1 if state == _REJECTED else count

"""Recognise a format by its content, and hand the bytes to its reader."""

from fpstab.problems.readers.contents import Contents
from fpstab.problems.readers.matlab5 import read_matlab5
from fpstab.problems.readers.matrix_market import read_matrix_market
from fpstab.problems.readers.text import plain_text


def read_contents(data: bytes, name: str) -> Contents:
    """Read the variables of a file in any known format."""
    if data[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_matlab5(data)
    return read_matrix_market(plain_text(data))

"""A sweep on disk: a line for the study, then a line for each run, added as it finishes."""

import json
import math
import os
import re
import warnings
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fpstab.errors import InputError
from fpstab.experiments.rows import COLUMNS, Row
from fpstab.experiments.versioning import require_known_format
from fpstab.outputs import PathLike, replacing, require_writable
from fpstab.problems.readers.contents import decoding, naming

FORMAT = 1
_LINE = re.compile(rb'(\{.*), "crc32": "([0-9a-f]{8})"\}\s*')
_ALWAYS = ("key", "matrix", "precision", "seed", "outcome", "converged", "u", "n")


@dataclass
class Journal:
    """The keys of a study's runs, in order, and every stored row, of earlier studies too."""

    title: str
    keys: list[str]
    rows: dict[str, Row] = field(default_factory=dict)
    is_complete: bool = False

    def write(self, path: PathLike) -> None:
        """Replace the file."""
        head = {"format": FORMAT, "kind": "sweep", "title": self.title}
        head |= {"complete": self.is_complete, "keys": self.keys}
        with replacing(path) as scratch, scratch.open("wb") as file:
            file.write(_line(head))
            file.writelines(_line(_stored(row)) for row in self.rows.values())


def append_row(path: PathLike, row: Row) -> None:
    """Add a row, and see it onto the disk."""
    try:
        with Path(path).expanduser().open("ab") as file:
            file.write(_line(_stored(row)))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def is_journal(data: bytes) -> bool:
    """Whether a file starts as a saved sweep of any format."""
    return bool(re.match(rb'\{"format": \d+, "kind": "sweep"', data))


def read_journal(data: bytes, *, forgiving: bool = False) -> Journal:
    """Read a saved sweep. A last line without its end is a run that a kill cut short."""
    with decoding("saved sweep"):
        require_known_format(int(re.findall(rb"\d+", data[:40])[0]), FORMAT)
        first, *lines, _ = data.split(b"\n")
        head = _content(first)
        keys, title = head["keys"], head["title"]
        if not all(isinstance(text, str) for text in [title, *keys]) or len(set(keys)) < len(keys):
            raise ValueError("line 1 does not list the runs")
        journal = Journal(title, keys, is_complete=head["complete"])
        for number, line in enumerate(lines, 2):
            try:
                row = as_row(_content(line))
                journal.rows[row["key"]] = row
            except ValueError as error:
                if not forgiving:
                    raise ValueError(f"line {number}: {error}") from None
                warnings.warn(f"line {number} of the store is damaged, and dropped", stacklevel=2)
        if journal.is_complete and not forgiving and not journal.rows.keys() >= set(keys):
            raise ValueError("rows are missing")
    return journal


def stored_rows(path: PathLike) -> dict[str, Row]:
    """The rows that a sweep can resume from. Any other file is left alone."""
    require_writable(path)
    file = Path(path).expanduser()
    with naming(os.fspath(path)):
        if file.exists() and not file.is_file():
            raise InputError("a sweep is stored in a regular file")
        data = file.read_bytes() if file.exists() else b""
        if data and not is_journal(data):
            raise InputError("this is not a saved sweep, and it would be lost; name another store")
        return read_journal(data, forgiving=True).rows if data else {}


def as_row(given: Row) -> Row:
    """Give a row every column, each of its type. What is missing is None, or NaN for a float."""
    if missing := [name for name in _ALWAYS if given.get(name) is None]:
        raise ValueError(f"a row has no {missing[0]}")
    row: Row = {}
    for name, kind in COLUMNS.items():
        value = given.get(name)
        if kind is float and isinstance(value, float | int | str | None):
            value = math.nan if value is None else float(value)
        elif value is not None and type(value) is not kind:
            raise ValueError(f"{name} is {value!r}")
        row[name] = value
    return row


def _stored(row: Row) -> Row:
    """Strict JSON: what is missing or NaN is left out, and infinity is a string."""
    known = ((name, value) for name, value in row.items() if value is not None and value == value)
    return {name: str(v) if v in (math.inf, -math.inf) else v for name, v in known}


def _line(content: dict[str, Any]) -> bytes:
    text = json.dumps(content, allow_nan=False).encode()[:-1]
    return b'%s, "crc32": "%08x"}\n' % (text, zlib.crc32(text))


def _content(line: bytes) -> dict[str, Any]:
    match = _LINE.fullmatch(line)
    if not match or zlib.crc32(match[1]) != int(match[2], 16):
        raise ValueError("its checksum is wrong")
    return json.loads(line)

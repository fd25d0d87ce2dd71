"""Recognise a format by its content, and hand the bytes to its reader."""

import re
from pathlib import PurePosixPath

from fpstab.errors import InputError
from fpstab.problems.readers import archives
from fpstab.problems.readers.contents import Contents, naming
from fpstab.problems.readers.delimited import read_delimited
from fpstab.problems.readers.harwell_boeing import is_harwell_boeing, read_harwell_boeing
from fpstab.problems.readers.matlab4 import is_matlab4, read_matlab4
from fpstab.problems.readers.matlab5 import read_matlab5
from fpstab.problems.readers.matlab73 import read_matlab73
from fpstab.problems.readers.matrix_market import is_matrix_market, read_matrix_market
from fpstab.problems.readers.numpy_files import NPY_SIGNATURE, read_npy, read_npz
from fpstab.problems.readers.octave import is_octave, read_octave
from fpstab.problems.readers.text import plain_text
from fpstab.problems.readers.tokens import cut_short

_MAX_NESTING = 4
_PACKING_SUFFIXES = re.compile(r"(?<=.)\.(?:gz|bz2|xz)$", re.IGNORECASE)
_FOREIGN = {
    rb"\x89HDF": "plain HDF5, which does not say if it stores rows or columns; save it as .npy",
    rb"Octave-1-[LB]": "Octave's binary format; save it with -text or -v7",
    rb"\x80[\2-\5]": "a Python pickle, which could run code; save it as .npy or .npz",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet or office document; save the sheet as CSV",
    rb"\x1f\x9d": "packed with Unix compress; unpack it first, with gunzip",
    rb"version https://git-lfs": "a Git LFS pointer; get the real file with 'git lfs pull'",
    rb"(?i)\s*<(?:!doctype|html)": "a web page; download the matrix file itself",
}


def read_contents(data: bytes, name: str, depth: int = 0) -> Contents:
    """Read the variables of a file in any known format; `name` only settles ambiguities."""
    if depth > _MAX_NESTING:
        raise InputError(f"archives are nested more than {_MAX_NESTING} deep")
    if archives.is_compressed(data):
        return read_contents(archives.decompress(data), name, depth + 1)
    if archives.is_archive(data):
        return _read_members(archives.unpack(data), depth + 1)
    if data.startswith(NPY_SIGNATURE):
        return Contents({"A": read_npy(data)})
    if data[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_matlab5(data)
    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        return read_matlab73(data)
    if is_matlab4(data):
        return read_matlab4(data)
    for signature, description in _FOREIGN.items():
        if re.match(signature, data):
            raise InputError(f"this is {description}")
    return _read_text(plain_text(data), _unpacked_name(name).suffix.lower())


def stem(path: str) -> str:
    """Return a file's name without its folder, its packing and its extension."""
    return _unpacked_name(path).stem


def _unpacked_name(path: str) -> PurePosixPath:
    return PurePosixPath(_PACKING_SUFFIXES.sub("", PurePosixPath(path).name))


def _read_text(text: bytes, suffix: str) -> Contents:
    if is_harwell_boeing(text):
        return read_harwell_boeing(text)
    if is_octave(text):
        contents = read_octave(text)
    elif is_matrix_market(text, suffix):
        contents = read_matrix_market(text)
    else:
        contents = read_delimited(text)
    if doubt := cut_short(text):
        contents.doubts.append(doubt)
    return contents


def _read_members(members: dict[str, bytes], depth: int) -> Contents:
    """Read an archive's files as variables, each named after its file."""
    if members and all(path.endswith(".npy") and "/" not in path for path in members):
        return read_npz(members)
    contents = Contents()
    labels = _labels(list(members))
    for path, label in labels.items():
        with naming(path):
            inner = read_contents(members[path], path, depth)
        for name, value in inner.arrays.items():
            if len(labels) > 1:
                name = label if len(inner.arrays) == 1 else f"{label}.{name}"
            contents.add(name, value)
        contents.doubts += [f"{path}: {doubt}" for doubt in inner.doubts]
        contents.hints += [f"{path}: {hint}" for hint in inner.hints]
    return contents


def _labels(paths: list[str]) -> dict[str, str]:
    """Name the members to read. The collection's are NAME/NAME.mtx and NAME/NAME_b.mtx."""
    stems = {path: stem(path) for path in paths}
    if matrices := [path for path in paths if not path.endswith(".txt")]:  # .txt holds its notes
        main = min(matrices, key=lambda path: len(stems[path]))
        name = stems[main]
        extras = [path for path in paths if stems[path].startswith(f"{name}_")]
        notes = [path for path in paths if stems[path] == name and path.endswith(".txt")]
        sides = [p for p in extras if stems[p].removeprefix(name) in ("_b", "_rhs", "_rhs1")]
        in_layout = sides or name == PurePosixPath(main).parent.name
        if in_layout and len(paths) == 1 + len(extras) + len(notes):
            return {main: "A"} | dict.fromkeys(sides, "b")
    return stems

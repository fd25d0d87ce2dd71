"""Read matrices, vectors and text from files. A doubtful file gives a warning or an error."""

from fpstab.problems.readers.files import FileWarning, read_named, read_problem, read_vector
from fpstab.problems.readers.text import decode_text

__all__ = ["FileWarning", "decode_text", "read_named", "read_problem", "read_vector"]

"""A table for a paper. It needs the package booktabs."""

import re
import unicodedata

from fpstab.reporting.layout import Number, View
from fpstab.reporting.summary import printable

_SYMBOLS = {
    **{c: rf"\{c}" for c in "&%$#_{}"},
    **{c: f"{{{c}}}" for c in "[]*-`'"},  # no ligature, and no argument of the \\ before it
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "–": "--",
    "×": r"$\times$",
    "ε": r"$\varepsilon$",
    "κ": r"$\kappa$",
    "τ": r"$\tau$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def as_latex(view: View) -> str:
    """A tabular to put in a table environment, with the finding above it as comments."""
    table = view.table
    columns = "".join("r" if is_numeric else "l" for is_numeric in table.is_numeric)
    comments = [view.title, *view.findings, "Needs the package booktabs."]
    lines = [
        *(f"% {printable(line).replace('^', '')}" for line in comments),  # ^^M would end a line
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        " & ".join(map(_heading, table.headings)) + r" \\",
        r"\midrule",
        *(" & ".join(map(_cell, row)) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _heading(text: str) -> str:
    match = re.fullmatch(r"ε_(\w+)/u", text)
    return rf"$\varepsilon_{{{match[1]}}}/u$" if match else _escaped(text.replace("_", " "))


def _cell(text: str) -> str:
    if not isinstance(text, Number) or text in ("", "–"):
        return _escaped(text)
    figure = re.sub(r"e([+-]\d+)", lambda match: rf"\times 10^{{{int(match[1])}}}", text)
    return "$" + figure.replace("∞", r"\infty ").replace("%", r"\%") + "$"


def _escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(c: str) -> str:
    """What pdfLaTeX might not know is shown by its code point."""
    if c in _SYMBOLS or c.isascii():
        return _SYMBOLS.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"

"""A reproduced figure or table as text."""

import math

from fpstab.experiments.paper.matrices import Subject
from fpstab.experiments.paper.reproduction import Result, TableResult, violations
from fpstab.experiments.paper.table import COLUMNS, Entry, Row
from fpstab.experiments.paper.verdicts import Claim, Evidence
from fpstab.reporting.summary import count, number, printable

TABLE_NOTE = "In brackets: the paper's figure.  *: not converged."


def result_text(result: Result) -> str:
    """The matrices, the table if it is one, and each claim with its figures."""
    lines = [result.title, *(f"  {_describe(subject)}" for subject in result.subjects)]
    if isinstance(result, TableResult):
        cells = table_cells(result.rows)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines += ["", *(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in cells)]
        lines += [f"  {TABLE_NOTE}"]
    lines += ["", *(line for claim in result.claims for line in _claim_lines(claim))]
    lines += [f"  VIOLATED  {check.name}: {check.reason}" for check in violations([result])]
    return "\n".join(map(printable, lines))


def closing_text(results: list[Result], folder: object) -> str:
    """How many claims held, on the paper's matrices and on stand-ins apart."""
    lines = []
    for on_stand_in, place in ((False, "the paper's matrices"), (True, "stand-ins")):
        claims = [c for r in results if has_stand_in(r) == on_stand_in for c in r.claims]
        if claims:
            held = sum(claim.held for claim in claims)
            lines.append(f"On {place}, {held} of {count(len(claims), 'claim')} held.")
    missing = dict.fromkeys(s.stands_in_for for r in results for s in r.subjects)
    if files := [f"{name.partition('/')[2]}.mat" for name in missing if name]:
        lines += [
            "A stand-in neither confirms nor refutes the paper. For its own matrices, pass",
            f"--download, or --matrices with a folder that holds {', '.join(files)}.",
        ]
    return "\n".join([*lines, printable(f"Figures and data are in {folder}.")])


def has_stand_in(result: Result) -> bool:
    """Whether any matrix behind a result is not the paper's."""
    return any(subject.stands_in_for for subject in result.subjects)


def table_cells(rows: list[Row]) -> list[list[str]]:
    """The headings, and then the rows."""
    return [["matrix", "", *COLUMNS]] + [
        [
            row.subject.problem.name + " (stand-in)" * bool(row.subject.stands_in_for),
            row.setting,
            *map(_cell, row.entries.values()),
        ]
        for row in rows
    ]


def _cell(entry: Entry) -> str:
    paper = f" [{entry.paper:.3f}]" * (entry.paper != 1)
    return f"{entry.ratio:.3f}{'*' * (not entry.converged)}{paper}"


def _describe(subject: Subject) -> str:
    return f"{subject.label}; n = {subject.problem.A.shape[0]:,}; {subject.origin}"


def _claim_lines(claim: Claim) -> list[str]:
    lines = [f"  {'held' if claim.held else 'NOT HELD':8}  {claim.statement}"]
    return lines + [f"{'':14}{_evidence_text(entry)}" for entry in claim.evidence]


def _evidence_text(entry: Evidence) -> str:
    if entry.least > -math.inf and entry.most < math.inf:
        needed = f"{number(entry.least)} to {number(entry.most)}"
    else:
        needed = f"≤ {number(entry.most)}" if entry.most < math.inf else f"≥ {number(entry.least)}"
    value = "not measured" if math.isnan(entry.value) else number(entry.value)
    value = "above " * entry.is_saturated + value
    return f"{entry.name}: {value} ({'needs' if entry.met else 'MISSES'} {needed})"

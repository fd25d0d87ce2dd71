"""Table 1: orthogonalizations over those of restarted GMRES, from the runs of Figures 4 and 6."""

from dataclasses import dataclass

from fpstab.experiments.paper.adaptive_claims import cost
from fpstab.experiments.paper.experiments import ADAPTIVE, FIXED, GMRES, SHORT, TOLERANCE, Runs
from fpstab.experiments.paper.matrices import Subject
from fpstab.experiments.paper.verdicts import (
    COMPARABLE,
    SUBSTANTIALLY,
    Claim,
    Evidence,
    claim,
    near,
)

COLUMNS = GMRES, FIXED, ADAPTIVE, SHORT
_PRINTED = {  # by left preconditioner and m
    (None, 50): (1.0, 0.3072, 0.5959, 1.7979),
    (None, 100): (1.0, 0.5468, 0.4485, 3.4323),
    ("ilu0", 50): (1.0, 0.1250, 0.1250, 0.1883),
}


@dataclass(frozen=True)
class Entry:
    """One method's cost. If it did not converge, that is only what it spent before it stopped."""

    ratio: float
    paper: float
    orthogonalizations: int
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Row:
    """The methods on one system, at one m."""

    subject: Subject
    setting: str
    entries: dict[str, Entry]


def row_of(subject: Subject, m: int, runs: Runs) -> Row:
    """Count what each method spent."""
    left = runs[GMRES].settings["left"]
    entries = {}
    for label, printed in zip(COLUMNS, _PRINTED[left, m], strict=True):
        run = runs[label]
        entries[label] = Entry(
            cost(runs, label),
            printed,
            run.orthogonalizations,
            run.iterations,
            run.error <= TOLERANCE,
        )
    return Row(subject, f"m = {m}" + ", ILU(0)" * bool(left), entries)


def _ratio(row: Row, label: str) -> float:
    """A saving is measured only if the method and GMRES both got there."""
    is_measured = row.entries[label].converged and row.entries[GMRES].converged
    return row.entries[label].ratio if is_measured else float("nan")


def _as_printed(row: Row, label: str) -> Evidence:
    entry = row.entries[label]
    name = row.setting + " (not converged)" * (not entry.converged)
    return near(name, entry.ratio, entry.paper, COMPARABLE)


def table_1(rows: list[Row]) -> list[Claim]:
    """Sketching saves orthogonalizations."""
    return [
        claim(
            "sGMRES costs substantially less than GMRES, with a fixed or an adaptive t",
            *(
                Evidence(f"{row.setting}, {label}", _ratio(row, label), most=SUBSTANTIALLY)
                for row in rows
                for label in (FIXED, ADAPTIVE)
            ),
        ),
        claim(
            "The two cost about the same",
            *(
                near(
                    f"adaptive over t = 1 ({row.setting})",
                    _ratio(row, ADAPTIVE) / _ratio(row, FIXED),
                    1.0,
                    COMPARABLE,
                )
                for row in rows
            ),
        ),
        *(
            claim(f"The column '{label}' is as printed", *(_as_printed(row, label) for row in rows))
            for label in COLUMNS[1:]
        ),
    ]

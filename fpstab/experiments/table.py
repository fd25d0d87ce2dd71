"""The rows of a sweep, as a DataFrame."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from fpstab.errors import InputError
from fpstab.experiments.journal import Journal, as_row
from fpstab.experiments.rows import COLUMNS, Row
from fpstab.outputs import PathLike

_DTYPES = {str: "string", int: "Int64", bool: "boolean", float: "float64"}


class SweepTable(pd.DataFrame):
    """A DataFrame with a row for each run. A selection of its rows has these methods too.

    ``attrs`` holds the study's ``title`` and the number of runs that are ``missing``.
    """

    @property
    def _constructor(self) -> type["SweepTable"]:
        return SweepTable

    # These reach forward into `reporting`, which is imported only when they are called.

    def plot_errors(self, against: str | None = None) -> Any:
        """Draw the backward error and each ε, with their bounds and their spread over the seeds.

        Parameters
        ----------
        against : {"u", "cond", "n", "k", "cond_basis"}, optional
            The column on the horizontal axis. The default is the first that the study varies.

        Returns
        -------
        matplotlib.figure.Figure
            Not shown or saved yet.
        """
        from fpstab.reporting.sweep_plots import plot_errors

        return plot_errors(require_whole(self), against)

    def plot_steps(self) -> Any:
        """Draw the backward error as a heat map of ``step`` against ``step_precision``.

        Returns
        -------
        matplotlib.figure.Figure
            Not shown or saved yet.
        """
        from fpstab.reporting.sweep_plots import plot_steps

        return plot_steps(require_whole(self))

    def save(self, path: PathLike) -> None:
        """Write the rows so that `load_report` reads them, or as the name's suffix asks.

        Parameters
        ----------
        path : str or path-like
            ``.csv``, ``.html``, ``.tex``, ``.pdf``, ``.svg`` and ``.png`` give that rendering.
        """
        from fpstab.reporting.export import save

        save(require_whole(self), path)


def require_whole(table: SweepTable) -> SweepTable:
    """Refuse a table that has lost columns, or all of its rows."""
    if lost := [name for name in COLUMNS if name not in table]:
        raise InputError(f"the table has no column {lost[0]!r}; select rows, and keep the columns")
    if table.empty:
        raise InputError("the table has no rows")
    return table


def as_table(journal: Journal) -> SweepTable:
    """The stored rows of a study, in its order."""
    rows = [journal.rows[key] for key in journal.keys if key in journal.rows]
    table = SweepTable(
        {name: pd.array([row[name] for row in rows], _DTYPES[t]) for name, t in COLUMNS.items()}
    )
    table.attrs = {"title": journal.title, "missing": len(journal.keys) - len(rows)}
    return table


def records(table: pd.DataFrame) -> Iterable[Row]:
    """The rows in Python's own types, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def as_journal(table: SweepTable) -> Journal:
    """A table as a finished sweep."""
    if added := [name for name in table if name not in COLUMNS]:
        raise InputError(f"a saved sweep has no place for the column {added[0]!r}; save a .csv")
    try:
        rows = {row["key"]: as_row(row) for row in records(table)}
    except ValueError as error:
        raise InputError(f"the table cannot be saved as a sweep: {error}") from None
    if len(rows) < len(table):
        raise InputError("the table holds a run twice; drop_duplicates('key') removes it")
    return Journal(str(table.attrs.get("title", "sweep")), list(rows), rows, is_complete=True)

"""The paper's figures and table, redrawn."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fpstab.experiments.paper import experiments
from fpstab.experiments.paper.experiments import Example, Runs, restarted
from fpstab.experiments.paper.reproduction import FigureResult, Result, TableResult
from fpstab.reporting.figures import literal, new_figure
from fpstab.reporting.paper_text import TABLE_NOTE, has_stand_in, table_cells

_STYLES: dict[str, dict[str, Any]] = {
    experiments.TRUNCATED: {"c": "C0"},
    experiments.SELECT: {"c": "C1"},
    experiments.GMRES: {"c": "0.2"},
    restarted(experiments.TRUNCATED): {"c": "C9", "ls": "--"},
    restarted(experiments.SELECT): {"c": "C3", "ls": "--"},
    restarted(experiments.GMRES): {"c": "0.2", "ls": ":"},
    experiments.FIXED: {"c": "C0"},
    experiments.ADAPTIVE: {"c": "C1", "ls": "--"},
    experiments.SHORT: {"c": "#a8d5a2", "lw": 1.0, "zorder": 1.8},  # its t is a dense zigzag
}
_EXAMPLE_CURVES = {
    "backward_error": "backward error",
    "tau": r"$\tau = \|B\|\,\|y\|\,/\,\|x\|$",
    "cond_basis": r"$\kappa(B)$",
    "cond_product": r"$\kappa(AB)$",
}
_ADAPTATION_CURVES = {
    "backward_error": "backward error",
    "truncation": r"$\bar{t} = \min(t, i)$",
    "tau": r"$\tau = \|B\|\,\|y\|\,/\,\|d\|$",
}


def plot_result(result: Result) -> Figure:
    """Draw a figure or the table, under a heading that names its matrices."""
    figure = _table(result) if isinstance(result, TableResult) else _curves(result)
    names = "; ".join(subject.label for subject in result.subjects)
    colour = "firebrick" if has_stand_in(result) else "black"
    figure.suptitle(
        literal(result.title) + "\n" + literal(f"{names}; seed {result.seed}"), c=colour
    )
    return figure


def _curves(result: FigureResult) -> Figure:
    if isinstance(result.experiment, Example):
        figure, curves = new_figure(10, 7.5), _EXAMPLE_CURVES
        rows = figure.subplots(2, 2).reshape(1, 4)
    else:
        figure, curves = new_figure(11, 1.2 + 2.7 * len(result.panels)), _ADAPTATION_CURVES
        rows = figure.subplots(len(result.panels), 3, squeeze=False)
    for row, (m, runs) in zip(rows, result.panels.items(), strict=True):
        for axes, (name, label) in zip(row, curves.items(), strict=True):
            _draw(axes, runs, name)
            axes.set(xlabel="iteration", ylabel=label)
            if curves is _ADAPTATION_CURVES:
                axes.set_title(f"m = {m}", fontsize="medium")
    handles, labels = rows[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _draw(axes: Axes, runs: Runs, name: str) -> None:
    for label, run in runs.items():
        values = getattr(run.history, name)
        # The last point is marked, as curves can coincide until then.
        style: dict[str, Any] = {"lw": 1.3, "marker": "o", "ms": 4, "markevery": [-1]}
        axes.plot(np.arange(1, len(values) + 1), values, label=label, **style | _STYLES[label])
    axes.grid(alpha=0.25)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if name == "truncation":
        axes.set_yscale("log", base=2)
        axes.yaxis.set_major_formatter("{x:.0f}")
    else:
        axes.set_yscale("log", nonpositive="mask")
    saturation, top = min(run.history.saturation for run in runs.values()), axes.get_ylim()[1]
    if name.startswith("cond") and top > saturation:
        axes.axhspan(saturation, 10 * top, color="0.9", zorder=0)
        axes.set_ylim(top=10 * top)
        axes.text(0.01, 0.98, "not resolved", size="small", va="top", transform=axes.transAxes)


def _table(result: TableResult) -> Figure:
    figure = new_figure(11, 2.6)
    axes = figure.subplots()
    axes.set_axis_off()
    headings, *cells = table_cells(result.rows)
    table = axes.table(cells, colLabels=headings, cellLoc="center", loc="center")
    table.auto_set_column_width(range(len(headings)))
    table.scale(1, 1.8)
    figure.supxlabel(TABLE_NOTE, fontsize="small")
    return figure

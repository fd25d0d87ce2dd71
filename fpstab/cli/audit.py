"""`fpstab audit`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import fpstab
from fpstab.cli import flags
from fpstab.cli.progress import progress_bar

Constants = Annotated[
    str | None, typer.Option(help="Your own constants: W=2,S=4 tests eps_W <= 2u, eps_S <= 4u.")
]
ReferenceName = Annotated[str, typer.Option(help="What measures: auto (double-double) or mpmath.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the report to a .png, .pdf or .svg file.")]


@flags.with_solver_flags
def audit(
    options: dict[str, Any],
    matrix: flags.Matrix = None,
    constants: Constants = None,
    reference: ReferenceName = "auto",
    forward_error: Annotated[
        bool, typer.Option("--forward-error", help="Also measure the forward error.")
    ] = False,
    plot: Plot = None,
    json: flags.Json = False,
) -> int:
    """Solve, measure each step's rounding, and check the theory."""
    require_outputs(plot)
    with progress_bar("iterations") as progress:
        A, b, origin = flags.load_system(matrix, options)
        report = fpstab.audit(
            A,
            b,
            constants=flags.parse_constants(constants),
            reference=reference,
            forward_error=forward_error,
            progress=progress,
            **options,
        )
    return deliver(replace(report, problem=report.problem | origin), plot, json)


def require_outputs(plot: Path | None) -> None:
    """Find an output that cannot be written before the run, not after it."""
    if plot:
        from fpstab.reporting.figures import require_figure_path

        require_figure_path(plot)


def deliver(report: "fpstab.Report", plot: Path | None, json: bool) -> int:
    """Write a report's files, print it, and return the exit status."""
    from fpstab.reporting import as_json, terminal

    if plot:
        from fpstab.reporting.figures import save_figure

        save_figure(report.plot(), plot)
    print(as_json.dumps(as_json.report_document(report)) if json else terminal.for_screen(report))
    return 0 if report.ok else 1

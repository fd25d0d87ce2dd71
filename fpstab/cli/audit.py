"""`fpstab audit`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import fpstab
from fpstab.cli import flags
from fpstab.cli.progress import progress_bar
from fpstab.errors import InputError
from fpstab.outputs import require_apart, require_writable

Constants = Annotated[
    list[str] | None,
    typer.Option(help="Your own constants: W=2,S=4 tests eps_W <= 2u, eps_S <= 4u."),
]
ReferenceName = Annotated[str, typer.Option(help="What measures: auto (double-double) or mpmath.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the report to a .png, .pdf or .svg file.")]
Output = Annotated[
    Path | None,
    typer.Option(help="Save the report for `fpstab report`, or as .html, .tex or .csv."),
]
Keep = Annotated[bool, typer.Option("--keep", help="Save each cycle's arrays in --output too.")]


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
    output: Output = None,
    keep: Keep = False,
    json: flags.Json = False,
) -> int:
    """Solve, measure each step's rounding, and check the theory."""
    require_outputs(plot, output, keep, inputs=flags.input_files(matrix, options))
    with progress_bar("iterations") as progress:
        A, b, origin = flags.load_system(matrix, options)
        report = fpstab.audit(
            A,
            b,
            constants=flags.parse_constants(constants),
            reference=reference,
            keep=keep,
            forward_error=forward_error,
            progress=progress,
            **options,
        )
    return deliver(replace(report, problem=report.problem | origin), plot, json, output)


def require_outputs(
    plot: Path | None, output: Path | None, keep: bool, *, inputs: Sequence[Any]
) -> None:
    """Find an output that cannot be written before the run, not after it."""
    if plot:
        from fpstab.reporting.figures import require_figure_path

        require_figure_path(plot)
        require_apart(plot, inputs)
    if output or keep:
        from fpstab.reporting.export import RENDERINGS

        if keep and (output is None or output.suffix.lower() in RENDERINGS):
            raise InputError("--keep needs a saved report to keep them in: --output run.fpstab")
        assert output
        require_apart(output, [*inputs, plot])
        require_writable(output)


def deliver(
    report: "fpstab.Report", plot: Path | None, json: bool, output: Path | None = None
) -> int:
    """Write a report's files, print it, and return the exit status."""
    from fpstab.reporting import as_json, terminal

    if output:
        report.save(output)
    if plot:
        from fpstab.reporting.figures import save_figure

        save_figure(report.plot(), plot)
    print(as_json.dumps(as_json.report_document(report)) if json else terminal.for_screen(report))
    return 0 if report.ok else 1

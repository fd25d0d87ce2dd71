"""`fpstab reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from fpstab.cli import flags
from fpstab.cli.progress import progress_bar
from fpstab.errors import InputError, choice
from fpstab.outputs import replacing, require_writable

Names = Annotated[
    list[str] | None,
    typer.Argument(help="figure1 to figure6, or table1. Without any, all.", show_default=False),
]
Matrices = Annotated[
    Path | None,
    typer.Option(help="A folder with the paper's matrices. Stand-ins replace those it lacks."),
]
Download = Annotated[
    bool, typer.Option("--download", help="Get missing matrices from the SuiteSparse collection.")
]


def reproduce(
    names: Names = None,
    matrices: Matrices = None,
    download: Download = False,
    output: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("reproduction"),
    format: Annotated[str, typer.Option(help="Of the figures: png, pdf or svg.")] = "png",
    seed: Annotated[int, typer.Option(help="Fixes b, the sketches and Figure 1's matrix.")] = 0,
    json: flags.Json = False,
) -> int:
    """Redraw the paper's figures and table, and judge its claims.

    All of them take a few minutes. A claim that does not hold is a finding: the exit status is 1
    only if an audit violates a check.
    """
    from fpstab.experiments.paper.reproduction import Reproduction, select, violations
    from fpstab.reporting import as_json, paper_data, paper_text
    from fpstab.reporting.figures import SUFFIXES, save_figure
    from fpstab.reporting.paper_plots import plot_result

    names, output = select(names or ()), output.expanduser()
    format = choice("format", format, [suffix[1:] for suffix in SUFFIXES])
    reproduction = Reproduction(names, seed, matrices, download)
    _prepare(output, [f"{name}.{suffix}" for name in names for suffix in (format, "json")])

    results = []
    for name in names:
        with progress_bar(name) as progress:
            results.append(result := reproduction.run(name, progress))
        with replacing(output / f"{name}.json") as scratch:
            scratch.write_text(as_json.dumps(paper_data.result_document(result)))
        save_figure(plot_result(result), output / f"{name}.{format}")
        if not json:
            print(paper_text.result_text(result), end="\n\n", flush=True)
    if json:
        print(as_json.dumps(paper_data.overview_document(results)))
    else:
        print(paper_text.closing_text(results, output))
    return 1 if violations(results) else 0


def _prepare(folder: Path, files: list[str]) -> None:
    """Find an output that cannot be written before the run, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for name in files:
        require_writable(folder / name)

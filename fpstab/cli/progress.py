"""Signs of life on standard error: a bar for long runs, and a word when kernels compile."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fpstab.cli.guard import say

_QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with (done, most). The bar shows on a terminal, after a second."""
    from numba.core import event
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    class CompileNotice(event.Listener):
        is_due = True

        def on_start(self, _: Any) -> None:
            if self.is_due:
                say("compiling kernels; later runs take them from the cache")
            self.is_due = False

        def on_end(self, _: Any) -> None:
            pass

    console = Console(stderr=True)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task, start = bar.add_task(label), time.monotonic()

    def advance(done: int, most: int) -> None:
        bar.update(task, completed=done, total=most)
        if console.is_terminal and time.monotonic() - start > _QUIET_SECONDS:
            bar.start()

    try:
        with event.install_listener("numba:compile", CompileNotice()):
            yield advance
    finally:
        if bar.live.is_started:
            bar.stop()

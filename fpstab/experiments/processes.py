"""Runs on Dask's local scheduler. Its workers talk through pipes: nothing listens."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import dask.multiprocessing
import loky
import psutil

from fpstab.experiments.rows import Row, execute, failure
from fpstab.experiments.study import Run

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_WATCH_SECONDS = 0.5


class _Pool(loky.ProcessPoolExecutor):
    """Unlike the standard pool, loky's does not run the caller's script again in each worker."""

    def submit(self, *arguments: Any) -> Any:
        """Start workers with Ctrl-C blocked, or it would break into their imports."""
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(*arguments)
        resource_tracker.ensure_running()  # starting it would unblock the signal
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(*arguments)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def run_in_processes(
    runs: list[Run], finish: Callable[[Run, Row], None], workers: int | None
) -> None:
    """Run all, and outlive any worker. A run has failed if it kills one even when alone."""
    waiting = {run.key: run for run in runs}
    suspected: set[str] = set()

    def done(key: str, row: Row) -> None:
        finish(waiting.pop(key), row)

    while waiting:
        count = min(workers or loky.cpu_count(), len(waiting))
        for suspect in _until_a_worker_dies(list(waiting.values()), done, count):
            if suspect.key not in suspected:
                suspected.add(suspect.key)
            elif count == 1 or _until_a_worker_dies([suspect], done, 1):
                done(suspect.key, failure("its worker died twice; it may need too much memory"))


def _until_a_worker_dies(
    runs: list[Run], done: Callable[[str, Row], None], workers: int
) -> list[Run]:
    """Return the runs that were under way if one did."""
    by_key = {run.key: run for run in runs}
    under_way: dict[str, Run] = {}

    def before(key: str, *_: object) -> None:
        under_way[key] = by_key[key]

    def after(key: str, row: Row, *_: object) -> None:
        del under_way[key]
        done(key, row)

    pool = _Pool(workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        dask.multiprocessing.get(
            {run.key: (partial(execute, run.subject, run.settings),) for run in runs},
            list(by_key),
            pool=pool,
            chunksize=1,
            optimize_graph=False,
            callbacks=[(None, None, before, after, None)],
        )
    except BrokenExecutor:
        return list(under_way.values())
    finally:
        pool.shutdown(kill_workers=True)
    return []


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

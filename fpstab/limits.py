"""Refuse work that cannot fit in memory or would take days, before it starts."""

import os
import sys
from pathlib import Path

import psutil

from fpstab.errors import InputError

MEMORY_VARIABLE = "FPSTAB_MAX_MEMORY_GB"
TIME_VARIABLE = "FPSTAB_MAX_HOURS"
_DEFAULT_HOURS = 12.0
_ALWAYS_FITS = 1e6  # bytes; spares small problems the system calls


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise an `InputError` if `what` needs `size` bytes and they cannot be had."""
    limit = _setting(MEMORY_VARIABLE)
    if limit is None:
        if size < _ALWAYS_FITS:
            return
        limit = _memory_of_process() / 1e9
    if size / 1e9 > limit:
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and the limit is {limit:.3g} GB. "
            f"{advice}, or set {MEMORY_VARIABLE} to raise the limit."
        )


def require_time(seconds: float, what: str, advice: str) -> None:
    """Raise an `InputError` if `what`, estimated at `seconds`, would take too long."""
    limit = _setting(TIME_VARIABLE) or _DEFAULT_HOURS
    if seconds / 3600 > limit:
        raise InputError(
            f"{what} could take about {seconds / 3600:.3g} hours, and the limit is {limit:.3g}. "
            f"{advice}, or set {TIME_VARIABLE} to raise the limit."
        )


def _setting(variable: str) -> float | None:
    text = os.environ.get(variable, "").strip()
    if not text:
        return None
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{variable} must be a positive number, not {text!r}")


def _memory_of_process() -> float:
    """The least of the machine's memory, a container's cap and what `ulimit -v` leaves."""
    limits = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        process = psutil.Process()
        cap, _ = process.rlimit(psutil.RLIMIT_AS)
        if cap != psutil.RLIM_INFINITY:
            limits.append(max(cap - process.memory_info().vms, 0))
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            try:
                limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
            except (OSError, ValueError):
                continue
    return float(min(limits))

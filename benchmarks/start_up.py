"""The time of whole commands, from an empty kernel cache on."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.common import duration, header, row, seconds


def main() -> None:
    """Print the table."""
    header("Command", "First run", "Later runs")
    with tempfile.TemporaryDirectory() as cache:
        for arguments in [
            "--help",
            "audit",
            "audit --precision fp64,sketch=fp16",
            "audit --precision fp64,sketch=bf16",
        ]:
            run = partial(
                subprocess.run,
                [sys.executable, "-m", "fpstab", *arguments.split()],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                capture_output=True,
                check=True,
            )
            row(f"`fpstab {arguments}`", duration(seconds(run, 1)), duration(seconds(run, 3)))

"""One whole cycle, from validating A to the true backward error, against unsketched GMRES."""

from functools import partial

import pyamg
from scipy.sparse.linalg import gmres

import fpstab
from benchmarks.common import at_most, comparison_header, faster, seconds, system


def main() -> None:
    """Print the table."""
    A, b = system()
    comparison_header()
    for m, fastest_target, srht_target, audited, audit_target in [
        (100, 12, 7, "fp16", 2),
        (300, 30, 20, "fp64", 1),
    ]:
        cycle = {"restart": m, "maxiter": 1}
        peers = {
            "SciPy": seconds(partial(gmres, A, b, rtol=0, **cycle), 3),
            "PyAMG": seconds(
                partial(pyamg.krylov.gmres, A, b, tol=1e-300, orthog="mgs", **cycle), 3
            ),
        }
        ours = {
            sketch: seconds(partial(fpstab.solve, A, b, tol=0, sketch=sketch, **cycle), 7)
            for sketch in ("srht", "countsketch")
        }
        work = f"fp64 cycle, m = {m}"
        fastest = min(ours, key=lambda sketch: ours[sketch])
        for peer, theirs in peers.items():
            faster(f"{work}, SRHT", ours["srht"], peer, theirs, srht_target)
            faster(
                f"{work}, fastest sketch: {fastest}", ours[fastest], peer, theirs, fastest_target
            )
        varying = seconds(partial(fpstab.solve, *system(varying=True), tol=0, **cycle), 7)
        faster(f"{work}, SRHT, varying coefficients", varying, "SciPy", peers["SciPy"], srht_target)
        audit = seconds(partial(fpstab.audit, A, b, tol=0, precision=audited, **cycle), 3)
        at_most(
            f"{audited} cycle, m = {m}, fully audited",
            audit,
            "SciPy, unaudited",
            peers["SciPy"],
            audit_target,
        )

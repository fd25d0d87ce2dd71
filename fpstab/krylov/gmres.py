"""A cycle of MGS-GMRES, the control: the Hessenberg matrix stands where the sketch would."""

from fpstab.krylov.bases import Truncated
from fpstab.krylov.cycle import Cycle
from fpstab.krylov.stopping import Monitor


def run_gmres(cycle: Cycle, truncation: int) -> None:
    """Run the iterations of a cycle. Nothing is truncated."""
    setup = cycle.setup
    cycle.basis = basis = Truncated(cycle.engines["basis"], setup.system.n, setup.m + 1, setup.m)
    if not cycle.begin(None):
        return
    monitor = Monitor(cycle)

    for i in range(setup.m):
        z = cycle.precondition_right(i)  # Z_i = M_R⁻¹ B_i
        w = cycle.product(i, z)  # W_i = M_L⁻¹ A Z_i
        has_grown = basis.extend(w, None)  # W_i = B H_i
        h = basis.relation[: setup.rows, i + 1].copy()
        if not cycle.accept(h, "basis", i + 1) or not has_grown:
            break
        if i + 1 < setup.m and monitor.should_stop():
            break

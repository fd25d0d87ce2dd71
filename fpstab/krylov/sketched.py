"""A cycle of sketched GMRES: Algorithms 1 and 4."""

from collections.abc import Callable
from functools import partial

from fpstab.arithmetic.values import Array
from fpstab.krylov import bases
from fpstab.krylov.adaptive import AdaptiveTruncation
from fpstab.krylov.cycle import Cycle
from fpstab.krylov.stopping import Monitor


def run_sketched(cycle: Cycle, truncation: int) -> None:
    """Run the iterations of a cycle."""
    setup = cycle.setup
    assert setup.sketches
    cycle.sketch = setup.sketches.draw(cycle.index)
    sketch = partial(cycle.sketch.apply, cycle.engines["sketch"])
    cycle.basis = basis = _new_basis(cycle, truncation, sketch)
    if not cycle.begin(sketch(cycle.rhs)):  # g = Sb̂
        return
    monitor = Monitor(cycle)
    adaptive = AdaptiveTruncation(cycle) if setup.options.adaptive else None

    for i in range(setup.m):
        z = cycle.precondition_right(i)  # Z_i = M_R⁻¹ B_i
        w = cycle.product(i, z)  # W_i = M_L⁻¹ A Z_i
        c = sketch(w)  # C_i = S W_i
        if not cycle.accept(c, "sketch", basis.window):
            break
        if i + 1 == setup.m or monitor.should_stop():
            break
        if adaptive:
            adaptive.update(sketch(z), monitor.y)
        if not basis.extend(w, c):
            break


def _new_basis(cycle: Cycle, truncation: int, sketch: Callable[[Array], Array]) -> bases.Basis:
    setup, kind = cycle.setup, cycle.setup.options.basis
    shape = cycle.engines["basis"], setup.system.n, setup.m
    if kind in ("truncated", "mgs"):
        return bases.Truncated(*shape, truncation if kind == "truncated" else setup.m)
    if kind == "select":
        return bases.Select(*shape, truncation, sketch=sketch, rows=setup.rows)
    if kind == "rgs":
        return bases.RandomizedGramSchmidt(*shape, setup.m, sketch=sketch, rows=setup.rows)
    return bases.Custom(*shape, 0, function=kind, precision=setup.options.precision["basis"])

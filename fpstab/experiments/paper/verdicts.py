"""A claim of the paper, and the figures that its words are taken to mean."""

import math
from dataclasses import dataclass

from fpstab.arithmetic.values import ratio
from fpstab.experiments.paper.runs import Run

U = 2.0**-53
ABOUT = 100.0  # "about 10^k" allows this factor either way
SMALL_ERROR = 1e-14  # "small", "O(u)": about u
POOR_ERROR = 1e-8  # "poor": half the digits are lost
HUGE = 1e14  # "ill-conditioned", "large": about 10^16; "not too large" is below it
SMALL = 1e4  # of τ or κ; also the gap between a bound that is "attained" and a "pessimistic" one
CONSIDERABLY = 10.0  # of errors or τ; a smaller gain is "stagnation", a smaller gap "comparable"
LESS = 0.9  # "fewer", "faster", "lower"
SUBSTANTIALLY = 0.75  # of a cost
COMPARABLE = 3.0  # of a cost, either way: half an order of magnitude


@dataclass(frozen=True)
class Evidence:
    """A measured figure, and the range in which it supports a claim."""

    name: str
    value: float
    least: float = -math.inf
    most: float = math.inf
    is_saturated: bool = False  # the true figure is at least `value`

    @property
    def met(self) -> bool:
        """Whether it lies in the range. NaN never does, nor a saturated figure below a limit."""
        is_unknown = self.is_saturated and self.most < math.inf
        return self.least <= self.value <= self.most and not is_unknown


@dataclass(frozen=True)
class Claim:
    """What the paper says of a figure, with the measurements that decide it."""

    statement: str
    evidence: tuple[Evidence, ...]

    @property
    def held(self) -> bool:
        """Whether there is evidence, and all of it is in range."""
        return bool(self.evidence) and all(entry.met for entry in self.evidence)


def claim(statement: str, *evidence: Evidence) -> Claim:
    """State a claim."""
    return Claim(statement, evidence)


def quotient(
    name: str, top: float, bottom: float, least: float = -math.inf, most: float = math.inf
) -> Evidence:
    """The ratio of two figures."""
    return Evidence(name, ratio(float(top), float(bottom)), least, most)


def near(name: str, value: float, target: float, factor: float) -> Evidence:
    """A figure that should be within a factor of a target."""
    return Evidence(name, value, target / factor, target * factor)


def condition(label: str, run: Run, of: str = "B", **limits: float) -> Evidence:
    """The largest κ(B) or κ(AB) of a run, as far as it is resolved."""
    history = run.history
    largest = float((history.cond_basis if of == "B" else history.cond_product).max())
    is_saturated = largest > history.saturation
    value = history.saturation if is_saturated else largest
    return Evidence(f"largest κ({of}) ({label})", value, **limits, is_saturated=is_saturated)


def last_error(label: str, run: Run, least: float = -math.inf, most: float = math.inf) -> Evidence:
    """The backward error that a run ends with."""
    return Evidence(f"last backward error ({label})", run.error, least, most)

"""The constants that the paper leaves open, and the user's replacements for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fpstab.analysis.measure import EPS_KEYS
from fpstab.errors import InputError, real_number, unknown

NAMES = (*EPS_KEYS, "embedding", "c1", "c2", "c", "c_tilde")


def as_constants(given: Any) -> dict[str, float]:
    """Validate the user's constants."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"constants must be a mapping such as {{'W': 2}}, not {given!r}")
    for name in given:
        if name not in NAMES:
            raise unknown("constant", name, NAMES)
    return {name: real_number(f"the constant {name}", value) for name, value in given.items()}


@dataclass(frozen=True)
class Constants:
    """c₁, c₂ and c of Lemma 1, and c̃ of Lemma 2 and of Theorem 1. docs/checks.md derives them."""

    c1: float
    c2: float
    c: float
    lemma_2: float
    theorem_1: float


def constants_for(n: int, k: int, eps_W: float, given: dict[str, float]) -> Constants:
    """Derive each constant from those before it, unless the user has set it."""
    c1 = given.get("c1", math.sqrt(n))
    c2 = given.get("c2", 1 + 2 * math.sqrt(5) * (c1 + 1))
    c = given.get("c", math.sqrt(35 / 3) * (c1 + 1))
    c_tilde = max((c + 1) * (1 + math.sqrt(k) * eps_W), math.sqrt(k))
    return Constants(c1, c2, c, given.get("c_tilde", c_tilde), given.get("c_tilde", 2 * c_tilde))

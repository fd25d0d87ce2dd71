"""Problems by name: a file, `gallery:NAME` or `suitesparse:GROUP/NAME`."""

import inspect
from typing import Any

import numpy as np

from fpstab.errors import InputError, choice, whole_number
from fpstab.problems.gallery import GENERATORS
from fpstab.problems.problem import Problem
from fpstab.problems.readers import read_problem, read_vector

DEFAULT_SOURCE = "gallery:convection_diffusion_2d:points=32,shift=1"


def load_problem(source: str, *, variable: str | None = None) -> Problem:
    """Generate, download or read a problem."""
    scheme, _, name = source.partition(":")
    if scheme.lower() == "gallery":
        return _generate(name)
    if scheme.lower() == "suitesparse":
        from fpstab.problems.suitesparse import fetch

        return read_problem(fetch(name))
    return read_problem(source, variable=variable)


def _generate(text: str) -> Problem:
    """Read NAME or NAME:argument=value,argument=value."""
    name, _, arguments = text.partition(":")
    generator = GENERATORS[choice("gallery problem", name.replace("-", "_"), GENERATORS)]
    names = list(inspect.signature(generator).parameters)
    keywords: dict[str, Any] = {}
    for argument in filter(None, arguments.split(",")):
        key, equals, value = argument.rpartition("=")
        key = choice(f"argument of {name}", key, names) if equals else names[0]
        try:
            keywords[key] = int(value) if value.strip().isdecimal() else float(value)
        except ValueError:
            raise InputError(f"{key} of {name} must be a number, not {value!r}") from None
    return generator(**keywords)


def right_hand_side(problem: Problem, seed: int, path: str | None = None) -> tuple[Any, str]:
    """Choose b, and say where it came from: the user's file, the matrix's, or the seed."""
    n = problem.A.shape[0]
    if path is not None:
        return read_vector(path, n, prefer="b"), f"given in {path}"
    if problem.b is not None:
        return problem.b, "from the matrix's file"
    b = np.random.default_rng(whole_number("seed", seed, 0)).standard_normal(n)
    return b, f"generated from seed {seed} (Gaussian)"

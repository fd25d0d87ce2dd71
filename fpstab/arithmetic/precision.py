"""`Precision`: a format with its rounding and summation, and arithmetic in it."""

import secrets
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fpstab.arithmetic import chop
from fpstab.arithmetic.compiled import CompiledEngine, ElementwiseEngine, general_rounder
from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.formats import Format, parse_format
from fpstab.arithmetic.kernels.general import MODES
from fpstab.arithmetic.kernels.sums import ORDERS
from fpstab.arithmetic.matrices import SparseMatrix
from fpstab.arithmetic.model import ErrorModel
from fpstab.arithmetic.multiprecision import MpEngine
from fpstab.arithmetic.notation import parse_precision
from fpstab.arithmetic.values import Array
from fpstab.errors import InputError, choice, switch, whole_number

ENGINES = ("auto", "pychop")


@dataclass(frozen=True, repr=False)
class Precision:
    """A floating-point arithmetic, as an immutable value.

    Each method rounds its operands to the format, and then rounds every operation. Numbers are
    held as float64, or as mpmath numbers in ``mp<bits>``. NaN, infinity and −0 behave as in
    IEEE 754; ``fp8-e4m3`` has NaN in place of infinity, and ``mp<bits>`` has no −0.

    Parameters
    ----------
    format : str
        ``fp64``, ``fp32``, ``tf32``, ``fp16``, ``bf16``, ``fp8-e4m3``, ``fp8-e5m2``,
        ``e<exponent bits>m<fraction bits>`` or ``mp<bits>``. It may carry the other arguments, as
        in ``bf16:stochastic``.
    rounding : {"nearest", "up", "down", "zero", "stochastic"}
        The rounding mode.
    summation : {"pairwise", "recursive", "compensated"}
        The order of sums. Plain ``fp64`` may use any order.
    accumulator : str, optional
        A wider format for products and sums, whose result is rounded once.
    fma : bool
        Whether a product and the sum that follows it are rounded together.
    subnormals : bool
        If false, a subnormal result is flushed to zero.
    limit_range : bool
        If false, the format has the exponent range of fp64.
    engine : {"auto", "pychop"}
        Who rounds: the compiled kernels (mpmath for ``mp<bits>``), or pychop.
    seed : int, optional
        Starts the stream of stochastic rounding, which advances from call to call.

    Examples
    --------
    >>> float(Precision("fp16").add(2048.0, 1.0))
    2048.0
    """

    format: str
    _: KW_ONLY
    rounding: str = "nearest"
    summation: str = "pairwise"
    accumulator: str | None = None
    fma: bool = False
    subnormals: bool = True
    limit_range: bool = True
    engine: str = "auto"
    seed: int | None = None

    def __post_init__(self) -> None:
        if isinstance(text := self.format, str):
            defaults = {field.name: field.default for field in fields(Precision)[1:]}
            for name, value in parse_precision(text, defaults).items():
                if name in defaults and getattr(self, name) not in (defaults[name], value):
                    raise InputError(f"precision {text!r} contradicts the argument {name}")
                object.__setattr__(self, name, value)
        checked = {
            "format": _format_name(self.format),
            "rounding": choice("rounding", self.rounding, MODES),
            "summation": choice("summation", self.summation, ORDERS),
            "accumulator": None if self.accumulator is None else _format_name(self.accumulator),
            "fma": switch("fma", self.fma),
            "subnormals": switch("subnormals", self.subnormals),
            "limit_range": switch("limit_range", self.limit_range),
            "engine": choice("engine", self.engine, ENGINES),
            "seed": None if self.seed is None else whole_number("seed", self.seed, 0),
        }
        if checked["accumulator"] == checked["format"]:
            checked["accumulator"] = None
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        format = _format_of(self)
        if self.accumulator and not _format_of(_accumulator_of(self)).contains(format):
            raise InputError(f"the accumulator {self.accumulator} cannot hold all of {self.format}")
        too_wide = format.is_mp or format.precision > chop.MAX_PRECISION
        if self.engine == "pychop" and too_wide and not _is_hardware(self):
            raise InputError(
                f"pychop can round to at most {chop.MAX_PRECISION} bits, and not to mpmath "
                f"formats; use engine='auto' for {self}"
            )

    @property
    def u(self) -> float:
        """The unit roundoff 2⁻ᵖ. Directed and stochastic rounding err by up to twice this."""
        return _format_of(self).u

    def round(self, x: Any) -> Any:
        """Round x to the format."""
        x = _numbers(x)
        result = self._engine.round(x)
        return x.copy()[()] if result is x else result

    def add(self, x: Any, y: Any) -> Any:
        """Compute x + y, entry by entry, with broadcasting."""
        return self._engine.add(*self._operands(x, y))

    def mul(self, x: Any, y: Any) -> Any:
        """Compute xy, entry by entry, with broadcasting."""
        return self._engine.mul(*self._operands(x, y))

    def div(self, x: Any, y: Any) -> Any:
        """Compute x / y, entry by entry, with broadcasting."""
        return self._engine.div(*self._operands(x, y))

    def sqrt(self, x: Any) -> Any:
        """Compute √x, entry by entry; NaN where x is negative."""
        return self._engine.sqrt(*self._operands(x))

    def dot(self, x: Any, y: Any) -> Any:
        """Compute the inner product of two vectors of equal length."""
        x, y = self._vector(x), self._vector(y)
        if len(x) != len(y):
            raise InputError(f"dot needs vectors of equal length, not {len(x)} and {len(y)}")
        return self._engine.dot(x, y) if len(x) else self.round(0.0)

    def norm(self, x: Any) -> Any:
        """Compute the 2-norm of a vector, scaled by a power of two so that squares fit."""
        x = self._vector(x)
        return self._engine.norm(x) if len(x) else self.round(0.0)

    def matvec(self, A: Any, x: Any) -> Array:
        """Compute Ax for a sparse or dense matrix, each row in the order of its columns."""
        x = self._vector(x)
        A = A if sparse.issparse(A) else _numbers(A)
        if A.ndim != 2 or A.shape[1] != len(x):
            raise InputError(f"matvec cannot multiply shape {A.shape} by {len(x)} entries")
        if 0 in A.shape:
            return self._engine.zeros(A.shape[0])
        if not sparse.issparse(A):
            return self._engine.combine(A.T, [x])[0]
        entries = sparse.coo_array(A)
        csr = sparse.csr_array((_numbers(entries.data), entries.coords), shape=A.shape)
        csr.sum_duplicates()
        return self._engine.matvec(self._engine.load(SparseMatrix(csr)), x)

    def __str__(self) -> str:
        """The shortest string that stands for this precision."""
        words = {
            self.format: True,
            self.rounding: self.rounding != "nearest",
            self.summation: self.summation != "pairwise",
            f"acc={self.accumulator}": self.accumulator,
            "fma": self.fma,
            "nosubnormals": not self.subnormals,
            "unlimited": not self.limit_range,
            "pychop": self.engine == "pychop",
            f"seed={self.seed}": self.seed is not None,
        }
        return ":".join(word for word, applies in words.items() if applies)

    def __repr__(self) -> str:
        changed = [f for f in fields(Precision)[1:] if getattr(self, f.name) != f.default]
        arguments = [repr(self.format), *(f"{f.name}={getattr(self, f.name)!r}" for f in changed)]
        return f"{type(self).__name__}({', '.join(arguments)})"

    @cached_property
    def _engine(self) -> Engine:
        return build_engine(self).fork(secrets.randbits(62) if self.seed is None else self.seed)

    def _operands(self, *values: Any) -> list[Array]:
        rounded = [np.asarray(self._engine.round(_numbers(x))) for x in values]
        try:
            shape = np.broadcast_shapes(*(x.shape for x in rounded))
        except ValueError:
            shapes = " and ".join(str(x.shape) for x in rounded)
            raise InputError(f"operands of shapes {shapes} do not broadcast") from None
        return [x if x.shape == shape else np.broadcast_to(x, shape).copy() for x in rounded]

    def _vector(self, x: Any) -> Array:
        x = _numbers(x)
        if x.ndim != 1:
            raise InputError(f"expected a vector, but the shape is {x.shape}")
        return self._engine.round(x)


def _numbers(x: Any) -> Array:
    array = np.asarray(x)
    if array.dtype.kind not in "biufO" or x is None:
        raise InputError(f"operands must be real numbers, not {array.dtype}")
    return array if array.dtype == object else np.require(array, np.float64, ["C", "W"])


def _format_name(value: Any) -> str:
    if isinstance(value, Precision):
        return value.format
    if isinstance(value, np.dtype | type):
        value = np.dtype(value).name
    return parse_format(value).name


def _format_of(precision: Precision) -> Format:
    format = parse_format(precision.format)
    return format if precision.limit_range else format.without_range()


def _accumulator_of(precision: Precision) -> Precision:
    assert precision.accumulator
    format = parse_format(precision.accumulator)
    engine = "auto" if format.is_mp or format.precision > chop.MAX_PRECISION else precision.engine
    values = {f.name: getattr(precision, f.name) for f in fields(Precision)}
    values.update(format=format.name, accumulator=None, engine=engine)
    return Precision(**values)


def _is_hardware(p: Precision) -> bool:
    """Whether there is nothing to emulate."""
    is_fp64 = p.format == "fp64" and p.rounding == "nearest" and p.subnormals
    return is_fp64 and not p.fma and p.accumulator is None


def error_model(p: Precision) -> ErrorModel:
    """What a precision promises about its errors."""
    format = _format_of(p)
    spacing = 1 if p.rounding == "nearest" else 2
    gap = max(spacing * format.u * format.smallest_normal, 0.0 if format.is_mp else 5e-324)
    any_order = _is_hardware(p) and p.summation == "pairwise"
    return ErrorModel(
        u=format.u,
        unit=spacing * format.u,
        underflow=gap if p.subnormals else format.smallest_normal,
        order="recursive" if any_order else p.summation,
        any_order=any_order,
        fma=p.fma,
        accumulator_unit=spacing * _accumulator_of(p).u if p.accumulator else None,
        format=format,
        subnormals=p.subnormals,
    )


def build_engine(p: Precision, *, order: str | None = None) -> Engine:
    """Make the engine that computes in a precision."""
    format, model = _format_of(p), error_model(p)
    if order:  # an accumulator keeps its owner's order, even in fp64
        model = replace(model, order=order, any_order=False)
    wide = build_engine(_accumulator_of(p), order=p.summation) if p.accumulator else None
    engine: Engine
    if format.is_mp:
        engine = MpEngine(model, format.precision, p.rounding)
    elif p.engine == "pychop" and not _is_hardware(p):
        engine = chop.ChopEngine(model, format, p.rounding)
    else:
        kind = ElementwiseEngine if isinstance(wide, MpEngine) else CompiledEngine
        engine = kind(model, general_rounder(format, MODES[p.rounding], p.subnormals))
    engine.accumulator = wide.fork(0) if wide else None
    return engine

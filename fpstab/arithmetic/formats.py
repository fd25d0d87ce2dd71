"""Floating-point formats, as values."""

import math
import re
from dataclasses import dataclass, replace

from fpstab.errors import InputError, unknown

MAX_MP_BITS = 1024  # u must be a float64


@dataclass(frozen=True)
class Format:
    """A binary format. Without exponent bits it is an mpmath format, whose range has no limit."""

    name: str
    precision: int  # significant bits, the implicit one included
    exponent_bits: int | None
    has_infinity: bool = True

    @property
    def is_mp(self) -> bool:
        """Whether its numbers are held as mpmath numbers, not as float64."""
        return self.exponent_bits is None

    @property
    def u(self) -> float:
        """The unit roundoff."""
        return math.ldexp(1.0, -self.precision)

    @property
    def emin(self) -> int:
        """The exponent of the smallest normal number; that of fp64 for an mpmath format."""
        return 2 - 2 ** ((self.exponent_bits or 11) - 1)

    @property
    def emax(self) -> int:
        """The exponent of the largest number. Without infinity, the top exponent is in use."""
        return 1 - self.emin + (not self.has_infinity)

    @property
    def largest(self) -> float:
        """The largest finite number. Without infinity, the top significand stands for NaN."""
        if self.is_mp:
            return math.inf
        return math.ldexp(2 - self.u * (2 if self.has_infinity else 4), self.emax)

    @property
    def smallest_normal(self) -> float:
        """The threshold of underflow."""
        return 0.0 if self.is_mp else math.ldexp(1.0, self.emin)

    def contains(self, other: "Format") -> bool:
        """Whether every number of `other` is a number of this format."""
        return (
            self.precision >= other.precision
            and self.largest >= other.largest
            and self.smallest_normal <= other.smallest_normal
        )

    def without_range(self) -> "Format":
        """The same precision with the range of the float64 that holds it."""
        return self if self.is_mp else replace(self, exponent_bits=11, has_infinity=True)


FP64 = Format("fp64", 53, 11)
FORMATS = {
    entry.name: entry
    for entry in (
        FP64,
        Format("fp32", 24, 8),
        Format("tf32", 11, 8),
        Format("fp16", 11, 5),
        Format("bf16", 8, 8),
        Format("fp8-e4m3", 4, 4, has_infinity=False),
        Format("fp8-e5m2", 3, 5),
    )
}
_SYNONYMS = {
    "fp64": ("double", "float64", "binary64", "f64", "e11m52"),
    "fp32": ("single", "float32", "binary32", "f32", "e8m23"),
    "tf32": ("tensorfloat32", "e8m10"),
    "fp16": ("half", "float16", "binary16", "f16", "e5m10"),
    "bf16": ("bfloat16", "e8m7"),
    "fp8-e4m3": ("float8-e4m3fn",),
    "fp8-e5m2": ("float8-e5m2", "e5m2"),
}
_BY_NAME = FORMATS | {alias: FORMATS[name] for name in _SYNONYMS for alias in _SYNONYMS[name]}


def parse_format(name: object) -> Format:
    """Look up a format by any of its names."""
    text = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    if text in _BY_NAME:
        return _BY_NAME[text]
    if match := re.fullmatch(r"e([0-9]{1,9})m([0-9]{1,9})", text):
        exponent, fraction = int(match[1]), int(match[2])
        if not (2 <= exponent <= 11 and 1 <= fraction <= 52):
            raise InputError(
                f"format {name!r} must have 2 to 11 exponent bits and 1 to 52 fraction bits; "
                "for more, use mp<bits>"
            )
        return Format(f"e{exponent}m{fraction}", fraction + 1, exponent)
    if match := re.fullmatch(r"mp([0-9]{1,9})", text):
        if not 2 <= int(match[1]) <= MAX_MP_BITS:
            raise InputError(f"format {name!r} must have 2 to {MAX_MP_BITS} bits")
        return Format(f"mp{int(match[1])}", int(match[1]), None)
    patterns = ["e<exponent bits>m<fraction bits>", "mp<bits>"]
    raise unknown("format", name, [*FORMATS, "half", "single", "double", *patterns])

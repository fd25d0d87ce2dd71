"""Rounding and the four operations, bit for bit against MPFR and gfloat."""

import gfloat
import gfloat.formats
import numpy as np
import pytest
from oracles import MPFR_MODES, assert_same_bits, mpfr

from fpstab.arithmetic.precision import Precision, build_engine

FORMATS = {
    "fp64": (11, 52),
    "fp32": (8, 23),
    "tf32": (8, 10),
    "fp16": (5, 10),
    "bf16": (8, 7),
    "e9m24": (9, 24),
    "e8m25": (8, 25),
    "e10m40": (10, 40),
    "e11m4": (11, 4),
    "e11m50": (11, 50),
    "e11m51": (11, 51),
    "e2m1": (2, 1),
}
ENGINES = [(name, "auto") for name in FORMATS] + [
    (name, "pychop") for name, (_, fraction) in FORMATS.items() if fraction <= 50
]
GFLOAT_MODES = {
    "nearest": gfloat.RoundMode.TiesToEven,
    "up": gfloat.RoundMode.TowardPositive,
    "down": gfloat.RoundMode.TowardNegative,
    "zero": gfloat.RoundMode.TowardZero,
}
modes = pytest.mark.parametrize("rounding", MPFR_MODES)


def hard_points(exponent_bits, fraction_bits, count, seed):
    """Numbers of the format, ties and their neighbours: near 1, the limits, and anywhere."""
    rng = np.random.default_rng(seed)
    emax = 2 ** (exponent_bits - 1) - 1
    lowest = 1 - emax - fraction_bits
    exponents = np.concatenate(
        [
            rng.integers(lowest - 3, emax + 3, count),
            rng.integers(lowest - 3, 4 - emax, count),
            rng.integers(emax - 1, emax + 2, count),
            rng.integers(-emax // 2 - fraction_bits, -emax // 2 + 2, count),
            rng.integers(-2, 3, count),
            rng.integers(-fraction_bits - 3, 1, count),
        ]
    )
    size, steps = len(exponents), 2 ** (fraction_bits + 1)
    ends = rng.choice([0, 1, 2, steps - 2, steps - 1], size)
    halves = np.where(rng.random(size) < 0.5, ends, rng.integers(0, steps, size))
    with np.errstate(over="ignore"):
        x = np.ldexp(1 + halves / steps, exponents)
        x = np.nextafter(x, np.choose(rng.integers(0, 3, size), [x, 0.0, np.inf]))
    special = np.repeat([0.0, np.inf, np.nan, 5e-324, np.finfo(float).max, 1.0], count // 10)
    x = np.concatenate([x, special])
    return rng.permutation(x * rng.choice([-1.0, 1.0], len(x)))


@modes
@pytest.mark.parametrize(("name", "engine"), ENGINES)
def test_operations_agree_with_mpfr(name, engine, rounding):
    bits = FORMATS[name]
    precision = Precision(name, rounding=rounding, engine=engine)
    points = [hard_points(*bits, 1500, seed) for seed in range(3)]
    x, y, z = (mpfr(*bits, rounding, "round", values) for values in points)
    assert_same_bits(precision.round(points[0]), x)
    y[:300] = -x[:300]
    for operation in ("add", "mul", "div"):
        expected = mpfr(*bits, rounding, operation, x, y)
        assert_same_bits(getattr(precision, operation)(x, y), expected)
    assert_same_bits(precision.sqrt(x), mpfr(*bits, rounding, "sqrt", x))

    z[::3] = -mpfr(*bits, rounding, "mul", x, y)[::3]
    fused = build_engine(Precision(name, rounding=rounding, engine=engine, fma=True))
    assert_same_bits(fused.mul_add(x, y, z), mpfr(*bits, rounding, "fma", x, y, z))


def all_pairs(values):
    return (grid.ravel() for grid in np.meshgrid(values, values))


@modes
@pytest.mark.parametrize("engine", ["auto", "pychop"])
@pytest.mark.parametrize(
    "info", [gfloat.formats.format_info_ocp_e4m3, gfloat.formats.format_info_ocp_e5m2]
)
def test_fp8_agrees_with_gfloat_on_all_pairs(info, engine, rounding):
    precision = Precision(info.name.replace("ocp_", "fp8-"), rounding=rounding, engine=engine)
    x, y = all_pairs(gfloat.decode_ndarray(info, np.arange(256)))
    points = hard_points(info.expBits, info.precision - 1, 2000, 0)

    # fp64 holds these sums and products exactly, and no inexact quotient or root is near a tie.
    with np.errstate(all="ignore"):
        total = -(-x - y) if rounding == "down" else x + y
        for actual, wide in [
            (precision.round(points), points),
            (precision.add(x, y), total),
            (precision.mul(x, y), x * y),
            (precision.div(x, y), x / y),
            (precision.sqrt(x), np.sqrt(x)),
        ]:
            values, where = np.unique(wide.view(np.int64), return_inverse=True)
            mode = GFLOAT_MODES[rounding]
            expected = [gfloat.round_float(info, min_max(v), mode) for v in values.view(float)]
            assert_same_bits(actual, np.array(expected)[where])


def min_max(value):
    """Keep gfloat's own fp64 arithmetic in range; far outside fp8, only the sign matters."""
    if value == 0 or not np.isfinite(value):
        return float(value)
    return float(np.copysign(np.clip(abs(value), 1e-100, 1e100), value))


@modes
@pytest.mark.parametrize("bits", [(5, 2), (4, 3), (3, 4), (2, 5), (6, 1)])
def test_eight_bit_formats_agree_with_mpfr_on_all_pairs(bits, rounding):
    exponent_bits, fraction_bits = bits
    field, fraction = np.divmod(np.arange(128 - 2**fraction_bits), 2**fraction_bits)
    bias = 2 ** (exponent_bits - 1) - 1
    finite = np.ldexp((field > 0) + fraction / 2**fraction_bits, np.maximum(field, 1) - bias)
    x, y = all_pairs(np.concatenate([finite, -finite, [np.inf, -np.inf, np.nan]]))
    precision = Precision("e{}m{}".format(*bits), rounding=rounding)
    for operation in ("add", "mul", "div"):
        expected = mpfr(*bits, rounding, operation, x, y)
        assert_same_bits(getattr(precision, operation)(x, y), expected)
    assert_same_bits(precision.sqrt(x[:256]), mpfr(*bits, rounding, "sqrt", x[:256]))


@modes
def test_mp_agrees_with_mpfr_and_narrows_with_one_rounding(rounding):
    rng = np.random.default_rng(0)
    x, y = mpfr(11, 29, rounding, "round", rng.standard_normal(400)).reshape(2, -1)
    narrow, wide = Precision("mp30", rounding=rounding), Precision("mp300")
    for operation in ("add", "mul", "div"):
        expected = mpfr(11, 29, rounding, operation, x, y)
        assert_same_bits(getattr(narrow, operation)(x, y), expected)
    assert_same_bits(narrow.sqrt(x), mpfr(11, 29, rounding, "sqrt", x))

    ties = 1 + (2 * np.arange(200) + 1) * 2.0**-11
    nudges = np.ldexp(np.sign(x), -200)
    for engine in ("auto", "pychop"):
        actual = Precision("fp16", rounding=rounding, engine=engine).round(wide.add(ties, nudges))
        assert_same_bits(actual, mpfr(5, 10, rounding, "add", ties, nudges))


@pytest.mark.parametrize(
    ("name", "engine", "gap"),
    [("fp16", "auto", 2.0**-10), ("fp16", "pychop", 2.0**-10), ("mp11", "auto", 2.0**-10),
     ("fp64", "auto", 2.0**-52)],
)  # fmt: skip
def test_stochastic_sum_goes_up_in_proportion(name, engine, gap):
    count = 20_000
    precision = Precision(name, rounding="stochastic", engine=engine, seed=1)
    totals = np.asarray(precision.add(np.ones(count), gap / 8), float)
    assert set(totals) == {1.0, 1 + gap}
    assert abs(np.mean(totals > 1) - 1 / 8) < 5 * np.sqrt(1 / 8 * 7 / 8 / count)

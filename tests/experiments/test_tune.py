import itertools
import json
import math
from statistics import fmean

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from typer.testing import CliRunner

import fpstab
from fpstab.arithmetic.steps import STEPS
from fpstab.cli import app
from fpstab.experiments.search import forecast
from fpstab.experiments.trials import Trials
from fpstab.krylov.options import Options

A = fpstab.gallery.convection_diffusion_2d(6, shift=1).A
b = np.random.default_rng(0).standard_normal(36)
SMALL = {"restart": 12, "maxiter": 6, "formats": "fp64,fp32,fp16", "seeds": 2}


def test_comes_near_exhaustive_search_in_a_tenth_of_its_runs():
    matrix = fpstab.gallery.convection_diffusion_2d(5, shift=4).A
    rhs, seeds, options = b[:25], (0, 1), {"tol": 1e-7, "restart": 8, "maxiter": 3}
    formats = [fpstab.Precision(name) for name in ("fp64", "fp32", "fp16")]
    tuning = fpstab.tune(matrix, rhs, formats=formats, seeds=2, **options)

    trials, cheapest = Trials(matrix, rhs, Options(**options), None), math.inf
    steps = [step for step in STEPS if step != "precond"]
    for choice in itertools.product(formats[::-1], repeat=len(steps)):
        assignment = dict.fromkeys(STEPS, formats[0]) | dict(zip(steps, choice, strict=True))
        first = trials.solve(assignment, 0, most=2 * cheapest)  # above that, the mean is too
        if first.converged and first.cost < 2 * cheapest:
            cheapest = np.fmin(cheapest, trials.mean_cost(assignment, seeds))
    assert cheapest <= tuning.cost <= 1.1 * cheapest
    assert tuning.runs < 3 ** len(steps) / 10


@pytest.mark.parametrize(("name", "options"), [("fs_760_1", {}), ("sherman2", {"left": "ilu0"})])
def test_answer_reaches_the_target_on_fresh_seeds(data, name, options):
    problem = fpstab.read_problem(data / "matrices" / f"{name}.mat")
    n, tol = problem.A.shape[0], 1e-12
    rhs = np.random.default_rng(0).standard_normal(n) if problem.b is None else problem.b
    tuning = fpstab.tune(problem.A, rhs, tol=tol, formats="fp64,fp32,fp16", seeds=3, **options)
    assert tuning.cost < 0.9 * tuning.widest_cost
    for seed in range(100, 105):
        x = fpstab.solve(
            problem.A, rhs, tol=tol, seed=seed, precision=tuning.precision, **options
        ).x
        scale = sparse.linalg.norm(problem.A) * np.linalg.norm(x) + np.linalg.norm(rhs)
        assert np.linalg.norm(rhs - problem.A @ x) / scale <= tol + 2.0**-52


def test_cost_is_the_documented_formula():
    precision = {"default": "fp64", "sketch": "fp32", "update": "tf32"}
    options = {"tol": 1e-3, "restart": 12, "precision": precision}
    solution = fpstab.solve(A, b, **options)
    n, s, k, padded = 36, 26, solution.iterations, 64
    assert k < 12
    wide = 2 * A.nnz + 2 * n + 4 * n * solution.orthogonalizations + 3 * n * k
    wide += 2 * A.nnz * k + (2 * s + 1) * k * k
    expected = 64 * wide + 32 * padded * 6 * (k + 1) + 19 * 2 * n * k
    assert fpstab.tune(A, b, seeds=1, **options).cost == expected


def test_figures_are_those_of_real_solves():
    tuning = fpstab.tune(A, b, tol=1e-10, seed=7, **SMALL)
    options = {"tol": 1e-10, "restart": 12, "maxiter": 6, "precision": tuning.precision}
    solutions = [fpstab.solve(A, b, seed=seed, **options) for seed in (7, 8)]
    assert tuning.seeds == (7, 8)
    assert all(solution.converged for solution in solutions)
    assert tuning.iterations == fmean(solution.iterations for solution in solutions)
    assert tuning.backward_error == max(solution.backward_error for solution in solutions)
    assert sum(limit.share for limit in tuning.steps.values()) == pytest.approx(1, abs=2.0**-48)
    assert tuning == fpstab.tune(A, b, tol=1e-10, seed=7, **SMALL)


def test_tells_range_from_precision():
    tuning = fpstab.tune(A * 2.0**20, b * 2.0**10, tol=1e-10, scale="none", **SMALL)
    assert (tuning.precision["product"], tuning.steps["product"].cause) == ("fp32", "range")
    assert "overflow_in_product" in tuning.steps["product"].detail
    assert (tuning.precision["residual"], tuning.steps["residual"].cause) == ("fp64", "precision")
    assert tuning.steps["precond"].cause == "unused"


def test_takes_a_format_with_range_where_the_precise_one_overflows():
    options = SMALL | {"formats": ["fp16", "fp64", "bf16"], "scale": "none", "maxiter": 12}
    tuning = fpstab.tune(A * 2.0**20, b * 2.0**10, tol=1e-8, **options)
    assert (tuning.precision["product"], tuning.steps["product"].cause) == ("bf16", "lowest")


def test_a_solve_of_one_cycle_still_gets_narrow_inner_steps():
    options = SMALL | {"tol": 1e-12, "restart": 16, "left": "ilu0"}
    assert len(fpstab.audit(A, b, tol=1e-12, restart=16, left="ilu0").cycles) == 1
    precision = fpstab.tune(A, b, **options).precision
    assert precision["residual"] == "fp64" != precision["product"]


def test_extra_iterations_keep_a_step_wide():
    matrix = fpstab.gallery.randsvd(12, cond=1e4).A
    tuning = fpstab.tune(matrix, b[:12], tol=1e-12, basis="mgs", formats="fp64,fp32", seeds=1)
    assert (tuning.precision["update"], tuning.steps["update"].cause) == ("fp64", "cost")


def test_forecast_follows_the_budget_of_a_real_run():
    options = {"restart": 12, "maxiter": 1, "tol": 1e-30}
    wide = fpstab.audit(A, b, **options)
    narrow = fpstab.audit(A, b, precision={"sketch": "fp32"}, **options)
    seen = narrow.cycles[0].budget["sketch"] / np.linalg.norm(b)
    assert seen / 10 < forecast(wide, "sketch", fpstab.Precision("fp32")) < 10 * seen


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"tol": 1e-25}, "the residual step"), ({"tol": 1e-12, "restart": 2}, "convergence")],
)
def test_says_why_nothing_reaches_the_target(options, cause):
    tuning = fpstab.tune(A, b, **SMALL | options)
    assert not tuning.reached and tuning.precision is None and math.isnan(tuning.cost)
    assert f"limited by {cause}" in str(tuning)


def test_a_wider_format_reaches_what_fp64_cannot():
    options = {"tol": 1e-20, "formats": "mp100,fp64", "seeds": 1}
    tuning = fpstab.tune(A[:6, :6], b[:6], **options)
    assert tuning.precision["residual"] == "mp100"


@pytest.mark.parametrize("fixed", [{"LSQ": "fp64"}, "lsq=fp64"])
def test_named_steps_are_held(fixed):
    tuning = fpstab.tune(A, b, tol=1e-6, precision=fixed, **SMALL)
    assert (tuning.precision["lsq"], tuning.steps["lsq"].cause) == ("fp64", "fixed")
    assert tuning.precision["product"] != "fp64"


def test_an_operator_is_not_credited_with_a_narrow_format():
    tuning = fpstab.tune(aslinearoperator(A), b, tol=1e-6, **SMALL)
    assert tuning.precision["product"] == tuning.precision["residual"] == "fp64"
    assert tuning.precision["lsq"] != "fp64"


def test_a_zero_right_hand_side_costs_nothing():
    counts = []
    tuning = fpstab.tune(A, 0 * b, progress=counts.append, **SMALL)
    assert tuning.cost == 0 and "nothing had to be run" in str(tuning)
    assert counts == list(range(1, tuning.runs + 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "positive tol"),
        ({"seeds": 0}, "seeds must be"),
        ({"formats": []}, "formats must list"),
        ({"formats": "fp64,fp61"}, "unknown format"),
        ({"fromats": "fp64"}, "Did you mean 'formats'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fpstab.InputError, match=message):
        fpstab.tune(A, b, **options)


def test_command():
    problem = ["gallery:convection_diffusion_2d:points=6,shift=1", "--restart", "12"]
    tune = ["tune", *problem, "--formats", "fp64,fp32", "--seeds", "2"]
    printed = CliRunner().invoke(app, [*tune, "--tol", "1e-10"])
    flags = printed.stdout.splitlines()[-1].split()
    assert printed.exit_code == 0 and "2 of 2 seeds" in printed.stdout and "fp32" in flags[1]
    assert CliRunner().invoke(app, ["solve", *problem, *flags]).exit_code == 0

    missed = CliRunner().invoke(app, [*tune, "--tol", "1e-25", "--maxiter", "4", "--json"])
    document = json.loads(missed.stdout)
    assert missed.exit_code == 1
    assert (document["format"], document["converged"], document["cost"]) == (1, False, None)

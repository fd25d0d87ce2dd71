"""The matrices and the curves of the experiments."""

import numpy as np
import pytest
from scipy import io, sparse

import fpstab
from fpstab.experiments.paper import matrices
from fpstab.experiments.paper.experiments import ADAPTIVE, FIXED, GMRES, SHORT, Adaptation
from fpstab.experiments.paper.runs import measure_run

U = 2.0**-53
A = fpstab.gallery.convection_diffusion_2d(12).A
SMALL = fpstab.Problem(A, np.random.default_rng(0).standard_normal(144), "small")


def test_the_worst_case_has_the_papers_singular_values_and_vector():
    problem = matrices.worst_case(0, n=30).problem
    dense = problem.A.toarray()
    assert np.allclose(np.linalg.svd(dense)[1], [1] + [0.1] * 29, rtol=0, atol=30 * U)
    assert np.allclose(dense.T @ dense @ problem.b, problem.b / 100, rtol=0, atol=30 * U)


def test_the_stand_in_for_stomach_is_the_collections_rdb2048(data):
    public = fpstab.read_problem(data / "matrices" / "rdb2048.mat").A
    assert abs(matrices.STOMACH.generate().A - public).max() <= 4 * U * abs(public).max()


@pytest.mark.parametrize("name", ["torso3.mtx", "torso3/torso3.mtx"])
def test_the_papers_matrix_comes_before_a_similar_one(tmp_path, name):
    wanted = matrices.Wanted("Norris", "torso3", 144, "wang4", pytest.fail)
    io.mmwrite(tmp_path / "wang4.mtx", sparse.eye_array(144).tocoo())
    similar = matrices.find(wanted, 0, tmp_path, download=False)
    assert similar.label == "wang4, STAND-IN for Norris/torso3"

    (tmp_path / name).parent.mkdir(exist_ok=True)
    io.mmwrite(tmp_path / name, A)
    own = matrices.find(wanted, 0, tmp_path, download=False)
    assert own.label == "torso3" and (own.problem.A != A).nnz == 0


def test_a_file_of_another_order_is_a_stand_in_whatever_its_name(tmp_path):
    io.savemat(tmp_path / "sherman2.mat", {"Problem": {"A": A.tocsc(), "b": np.ones((144, 1))}})
    subject = matrices.find(matrices.SHERMAN2, 5, tmp_path, download=False)
    assert subject.stands_in_for == "HB/sherman2" and "1,080" in subject.origin
    assert (subject.problem.b == np.random.default_rng(5).standard_normal(144)).all()


def test_tau_is_relative_to_the_correction_or_to_the_iterate():
    options = {"restart": 8, "maxiter": 3, "tol": 0, "scale": "none"}
    report = fpstab.audit(A, SMALL.b, keep=True, **options)
    last, x = report.cycles[-1], sum(cycle.d for cycle in report.cycles)
    size = np.linalg.norm(last.Z, 2) * np.linalg.norm(last.y)
    for tau_over_x, vector in ((False, last.d), (True, x)):
        run = measure_run(SMALL, tau_over_x=tau_over_x, **options | {"scale": "auto"})
        assert run.tau == pytest.approx(size / np.linalg.norm(vector), rel=1000 * U)


def test_orthogonalizations_are_counted_in_every_iteration():
    runs = Adaptation((10,), tol=0, iterations=25).run(SMALL, 0, None)[10]
    counts = {label: run.orthogonalizations for label, run in runs.items()}
    assert counts == {GMRES: 3 * 55, FIXED: 30, ADAPTIVE: 30, SHORT: 25}
    assert runs[SHORT].settings["restart"] == runs[ADAPTIVE].t_max == 1
    assert list(runs[FIXED].ends) == [10, 20, 30]


def test_stalled_restarts_go_on_to_the_last_iteration():
    shift = fpstab.Problem(sparse.csr_array(np.roll(np.eye(6), 1, 0)), np.eye(6)[0], "")
    assert fpstab.solve(shift.A, shift.b, method="gmres", restart=2, maxiter=15).iterations < 30
    runs = Adaptation((2,), has_short=False, iterations=30).run(shift, 0, None)[2]
    assert runs[GMRES].iterations == 30


def test_a_run_is_cut_at_its_first_small_error():
    run = measure_run(SMALL, method="gmres", restart=10, maxiter=8, tol=0)
    cut, errors = run.until(1e-6), run.history.backward_error
    assert cut.error <= 1e-6 < errors[: cut.iterations - 1].min()
    assert list(cut.ends) == [*range(10, cut.iterations, 10), len(cut.history.tau)]
    assert run.until(0).history == run.history


def test_a_matrix_that_allows_no_iteration_is_refused():
    with pytest.raises(fpstab.InputError, match="not one iteration"):
        measure_run(fpstab.Problem(sparse.csr_array([[0.0, 1], [0, 0]]), np.array([1.0, 0]), ""))

import os
import signal
import socket
import subprocess
import sys

import dask
import numpy as np
import psutil
import pytest
import threadpoolctl
from pandas.testing import assert_frame_equal

import fpstab
from fpstab.experiments.processes import run_in_processes
from fpstab.experiments.study import Run, plan

STUDY = {
    "matrix": ["gallery:convection_diffusion_2d:points=6", "gallery:randsvd:n=20"],
    "precision": ["fp64", "fp32,sketch=fp16"],
    "restart": 10,
    "maxiter": 2,
    "seed": [0, 1, 2],
}


@pytest.fixture(scope="module")
def serial():
    return fpstab.sweep(**STUDY, scheduler="serial")


def lines_in(store):
    return len(store.read_bytes().splitlines())


def test_local_processes_give_the_same_rows_though_one_is_lost(serial, tmp_path):
    others, counts = set(psutil.Process().children()), []

    def kill_a_worker(done, total):
        counts.append(done)
        assert not done or lines_in(tmp_path / "rows") == 1 + done
        if done == 2:
            started = set(psutil.Process().children()) - others
            workers = [p for p in started if "LokyProcess" in " ".join(p.cmdline())]
            assert len(workers) == 2 and not any(p.net_connections() for p in workers)
            workers[0].kill()

    table = fpstab.sweep(**STUDY, workers=2, store=tmp_path / "rows", progress=kill_a_worker)
    assert_frame_equal(table, serial, check_exact=True)
    assert counts == list(range(13))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_sweep_leaves_no_worker_and_resumes(serial, tmp_path):
    store, script = tmp_path / "rows", tmp_path / "unguarded.py"
    script.write_text(
        "import os, signal, psutil, fpstab\n"
        "def die(done, total):\n"
        "    if done == 5:\n"
        "        os.kill(os.getpid(), signal.SIGKILL)\n"
        f"fpstab.sweep(**{STUDY}, store={str(store)!r}, workers=1, progress=die)\n"
    )
    # This returns only once no worker holds the pipes.
    killed = subprocess.run([sys.executable, script], capture_output=True, timeout=600)
    assert killed.returncode == -signal.SIGKILL, killed.stderr

    counts = []
    table = fpstab.sweep(
        **STUDY, store=store, scheduler="serial", progress=lambda done, _: counts.append(done)
    )
    assert counts == list(range(5, 13)) and lines_in(store) == 13
    assert_frame_equal(table, serial, check_exact=True)


def test_a_run_that_kills_its_worker_is_a_row_and_workers_have_one_thread():
    class Fatal:
        def right_hand_side(self, seed):
            os._exit(1)

    class CountsThreads:
        def right_hand_side(self, seed):
            raise RuntimeError({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})

    settings, rows = plan(None, {"matrix": np.eye(2)}).runs[0].settings, []
    runs = [Run("fatal", Fatal(), settings), Run("threads", CountsThreads(), settings)]
    run_in_processes(runs, lambda run, row: rows.append((run.key, row["reason"])), workers=1)
    assert len(rows) == 2 and "died twice" in dict(rows)["fatal"]
    assert dict(rows)["threads"] == "RuntimeError: {1}"


def test_a_cluster_gives_the_same_rows_without_the_files_though_a_worker_is_lost(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    file = tmp_path / "A.npy"
    np.save(file, fpstab.gallery.randsvd(20).A.toarray())
    study = STUDY | {"matrix": [STUDY["matrix"][0], file]}
    expected, counts = fpstab.sweep(**study, scheduler="serial"), []
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:

        def disturb(done, total):
            counts.append(done)
            file.unlink(missing_ok=True)
            if done == 1:
                psutil.Process(cluster.workers[0].pid).kill()

        table = fpstab.sweep(**study, scheduler=cluster.scheduler_address, progress=disturb)
        with distributed.Client(cluster, set_as_default=False) as client:
            assert_frame_equal(fpstab.sweep(**STUDY, scheduler=client), serial, check_exact=True)
    assert_frame_equal(table, expected, check_exact=True)
    assert counts == list(range(13))


def test_a_scheduler_that_is_not_there():
    pytest.importorskip("distributed")
    with (
        socket.socket() as reserved,
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
    ):
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(fpstab.InputError, match="cannot reach a scheduler"):
            fpstab.sweep(**STUDY, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_cluster_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fpstab.InputError, match="pip install distributed"):
        fpstab.sweep(**STUDY, scheduler=object())

"""A real scheduler and worker processes, on loopback and without dashboards."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed
import pytest

import lmpcore

LOOPBACK = "127.0.0.1"
# The workers cannot write Parquet files to a folder, as if they were on another machine.
NO_DISK = """
def dask_setup(worker):
    from lmpcore.studies.simulation import parts
    parts.write_file = None
"""


def scheduler_alone():
    return distributed.LocalCluster(
        n_workers=0, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", scheduler_kwargs={"dashboard": False}
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("workers")
    (home / "no_disk.py").write_text(NO_DISK)
    with scheduler_alone() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--host",
            LOOPBACK,
            "--no-dashboard",
            "--dashboard-address",
            f"{LOOPBACK}:0",
            "--no-nanny",
        ]
        command += ["--preload", home / "no_disk.py", "--local-directory", home, "--nthreads", "2"]
        workers = [subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=180)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_client_gives_the_digits_of_one_worker_and_stays_open(series, cluster):
    client, _ = cluster
    series.assert_same(series.run(scheduler=client))
    assert client.submit(abs, -1).result() == 1


def test_stretches_of_horizons_give_those_digits_too(coupled, cluster):
    coupled.assert_same(coupled.run(scheduler=cluster[0]))


def test_an_address_and_a_lost_worker(series, cluster, tmp_path):
    client, workers = cluster

    def kill_a_worker():
        series.wait_for(lambda: series.finished(tmp_path))
        workers[0].kill()
        return len(series.finished(tmp_path))

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_a_worker)
        series.assert_same(series.run(tmp_path, scheduler=client.scheduler.address))
        assert killing.result() < 16
    assert len(client.nthreads()) == 1


def test_a_lost_scheduler_is_an_error_and_not_a_wait(series, tmp_path):
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}), scheduler_alone() as cluster:

        def close_once_work_waits():
            series.wait_for(lambda: len(cluster.scheduler.tasks) == 2)
            cluster.close()

        with ThreadPoolExecutor(1) as thread, pytest.warns(lmpcore.LmpWarning, match="no workers yet"):
            thread.submit(close_once_work_waits)
            with pytest.raises(lmpcore.LmpError, match=r"scheduler was lost.*0 of 1 intervals are kept"):
                lmpcore.simulate("pjm5", [1.0], tmp_path, scheduler=cluster)


def test_a_scheduler_that_is_not_there(tmp_path):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind((LOOPBACK, 0))
        with pytest.raises(lmpcore.CaseError, match="no Dask scheduler answers"):
            lmpcore.simulate(
                "pjm5", [1.0], tmp_path / "out", scheduler=f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
            )
    assert not (tmp_path / "out").exists()
    with pytest.raises(lmpcore.CaseError, match="give a Dask client"):
        lmpcore.simulate("pjm5", [1.0], scheduler="threads")

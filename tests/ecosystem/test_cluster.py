"""Two worker processes on loopback, with more input than both can hold, and one of them killed."""

import os
import signal
import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import filtrum as ft
from support import assert_close
from support.fringes import depth_scan
from support.resources import linux_only

pytestmark = [linux_only, pytest.mark.filterwarnings("ignore::ResourceWarning")]
LIMIT = 500 * 2**20


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        dask.config.set(
            {"array.chunk-size": "32MiB", "temporary-directory": tmp_path_factory.mktemp("dask")}
        ),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=LIMIT,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


def test_a_worker_is_killed_in_a_run_larger_than_memory(client):
    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=1))
    z = da.random.default_rng(0).random((8192, 18_000), chunks=(256, 3000))
    assert z.nbytes > 2 * LIMIT
    result = kf.filter(z, keep="mean")
    pids = set(client.run(os.getpid).values())
    futures = client.compute([result.loglik, result.mean.sum(axis=1)])

    def tasks_done(dask_worker):
        return dask_worker.state.executed_count

    while min(client.run(tasks_done).values()) < 60:
        time.sleep(0.01)
    assert not futures[0].done()
    os.kill(victim := min(pids), signal.SIGKILL)
    loglik, sums = client.gather(futures)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()
    for first in range(0, len(z), 2048):
        rows = slice(first, first + 2048)
        expected = kf.filter(z[rows].compute(scheduler="synchronous"), keep="mean")
        assert_close(loglik[rows], expected.loglik)
        assert_close(sums[rows], expected.mean.sum(axis=(1, 2))[:, None])


def test_traced_models_seeds_and_persisted_stacks_reach_the_workers(client):
    model = ft.NonlinearModel(lambda x, u: np.sin(x) + u[0], lambda x: x**3, 1, 9, 0, 1)
    u = np.ones((20, 2))
    z, pf = model.simulate(20, series=6, u=u, seed=0).readings, ft.ParticleFilter(model, 2000)
    assert_close(
        pf.filter(da.from_array(z, (2, 7, 1)), u=u).compute().mean, pf.filter(z, u=u).mean, 0
    )
    stack = depth_scan(np.linspace(100, 200, 24).reshape(4, 6))
    for lazy in da.from_array(stack, (50, 2, 6)), da.from_array(stack, (-1, 2, 3)).persist():
        assert_close(
            ft.fringes.height_map(lazy).height.compute(), ft.fringes.height_map(stack).height
        )

"""Analyses into a store: resuming after real kills, on threads and on a cluster of processes."""

import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xgpr
from xgpr.io import store_writing
from xgpr.io.store_draft import Draft
from xgpr.workflow.stages import Stages

OPTIONS = {"method": "ridge", "velocity": [0.08, 0.09, 0.1, 0.11, 0.12], "aperture": 45}
ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("source") / "line.zarr"
    diffractors = [(x, 0.8 + 0.1 * (x % 5)) for x in range(3, 24, 3)]
    sampling = {"length": 23.9, "trace_spacing": 0.1, "time_window": 40, "time_step": 0.6}
    section = xgpr.synthetic.line(0.1, diffractors, antenna_offset=0.2, delay=6, noise=0.02, **sampling)
    section.chunk(position=60).gpr.save(path)
    return path


@pytest.fixture(scope="module")
def unbroken(source):
    return xgpr.open_store(source).gpr.velocity_analysis(**OPTIONS)


def analyze(source, store, **options):
    return xgpr.open_store(source).gpr.velocity_analysis(store=store, **OPTIONS | options)


def assert_same(result, expected):
    """To rounding, because a kernel that was just compiled orders its sums otherwise than one read from the cache."""
    assert set(result.variables) == set(expected.variables)
    for name, field in expected.data_vars.items():
        xr.testing.assert_allclose(result[name], field, rtol=0, atol=1e-4 * abs(field.values).max(initial=0))


@pytest.fixture
def written(monkeypatch):
    """The stage, variable and index of every chunk that is written."""
    chunks, write = [], store_writing._write_chunk

    def noted(values, folder, index):
        chunks.append((Path(folder).parent.stem, Path(folder).name, index))
        write(values, folder, index)

    monkeypatch.setattr(store_writing, "_write_chunk", noted)
    return chunks


KILLED_RUN = """
import os, signal, sys
import dask
from tests.workflow.test_streaming import analyze, store_writing

def fatal(values, folder, index, write=store_writing._write_chunk, done=[]):
    if "migration" in folder:
        if len(done) == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        done.append(index)
    write(values, folder, index)

store_writing._write_chunk = fatal
with dask.config.set(scheduler="synchronous"):
    analyze(*sys.argv[1:])
"""


def test_a_killed_run_resumes_to_the_same_result(source, unbroken, tmp_path, written):
    store = tmp_path / "result.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, source, store], cwd=ROOT, check=False)
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(xgpr.StoreError, match="is incomplete"):
        xgpr.open_store(store)

    assert_same(analyze(source, store), unbroken)
    assert [stage for stage, *_ in written if stage != "result"] == ["migration-1"] * 2
    assert list(tmp_path.iterdir()) == [store]

    written.clear()
    same = xgpr.open_store(source).compute().transpose()  # by content: neither chunks nor order matter
    assert_same(same.gpr.velocity_analysis(store=store, **OPTIONS), unbroken)
    assert not written

    edited = same.copy()
    edited[100, 30] += 1e-3
    for section, options in [(edited, {}), (same.assign_attrs(antenna_offset=0.3), {}), (same, {"aperture": 50})]:
        with pytest.raises(xgpr.StoreError, match="other input, with other parameters"):
            section.gpr.velocity_analysis(store=store, **OPTIONS | options)


def test_an_interrupted_run_spares_the_older_result_and_is_not_mixed_with_another(source, tmp_path, monkeypatch):
    store, section = tmp_path / "result.nc", xgpr.open_store(source)[:, :60].compute()
    older = section.gpr.velocity_analysis(store=store, **OPTIONS).compute()

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(xgpr, "migrate", interrupt)
        (3 * section).gpr.velocity_analysis(store=store, overwrite=True, **OPTIONS)
    xr.testing.assert_identical(xgpr.open_store(store), older)
    with pytest.warns(xgpr.GPRWarning, match="Starting afresh"):
        newer = (2 * section).gpr.velocity_analysis(store=store, overwrite=True, **OPTIONS)
    xr.testing.assert_allclose(newer["section"], 2 * older["section"])


def test_saving_a_result_holds_a_few_chunks_and_no_whole_field(source, tmp_path, monkeypatch):
    made, held, publish = set(), [], Draft.publish

    def count(key, value, graph, state, worker):
        made.update([key] if isinstance(value, np.ndarray) else [])
        held.append(len(made & state["cache"].keys()))

    def counted(*args, **kwargs):
        with Callback(posttask=count), dask.config.set(num_workers=2):
            publish(*args, **kwargs)

    monkeypatch.setattr(Draft, "publish", counted)
    section = xgpr.open_store(source).compute().chunk(position=12)
    result = section.gpr.velocity_analysis(known_velocity=0.1, store=tmp_path / "result.zarr")
    assert 0 < max(held) < len(result.chunks["position"]) / 2


def test_stages_of_one_name_stay_apart_when_an_outer_one_is_skipped(tmp_path):
    def run(stages, values):
        def inner():
            return stages.table("fit", lambda: xr.Dataset({"value": values.pop(0)}))

        return [int(table.value) for table in (stages.table("outer", inner), inner(), inner())]

    assert run(Stages(folder=tmp_path), [1, 2, 3]) == run(Stages(folder=tmp_path), []) == [1, 2, 3]


def test_a_cluster_that_loses_a_worker_gives_the_same_result(source, unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    from xgpr.cli.cluster import cluster

    class Killer(distributed.SchedulerPlugin):
        """Kills the first worker to be handed a chunk of the separation."""

        victim = None

        def transition(self, key, start, finish, *args, **kwargs):
            if self.victim is None and finish == "processing" and "separate" in str(key):
                self.victim = pids[scheduler.tasks[key].processing_on.address]
                os.kill(self.victim, signal.SIGKILL)

    logging.disable(logging.ERROR)
    try:
        with cluster(workers=2, scheduler=None):
            client = distributed.get_client()
            scheduler, pids, killer = client.cluster.scheduler, client.run(os.getpid), Killer()
            assert all(address.startswith("tcp://127.0.0.1:") for address in pids)
            scheduler.add_plugin(killer)
            result = analyze(source, tmp_path / "result.nc").compute()
            assert killer.victim in pids.values()
            assert killer.victim not in client.run(os.getpid).values()
            opened = xgpr.open_store(tmp_path / "result.nc").image
            (tmp_path / "result.nc").touch()
            xr.testing.assert_equal(opened.compute(), result.image)
            result.gpr.save(tmp_path / "result.nc", overwrite=True)
            with pytest.raises(xgpr.StoreError, match="replaced or removed"):  # a worker's error reaches the caller
                opened.gpr.save(tmp_path / "copy.zarr")
    finally:
        logging.disable(logging.NOTSET)
    assert_same(result, unbroken)

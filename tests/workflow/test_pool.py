import os
import time
import warnings
from pathlib import Path

import dask
import pytest
from click.testing import CliRunner

import xgpr
from xgpr.cli import batch, main
from xgpr.workflow.pool import Pool


@pytest.fixture
def pool():
    with dask.config.set(num_workers=2):
        pool = Pool(2, "xgpr")
    yield pool
    pool.stop()


def test_a_call_goes_elsewhere_while_this_process_is_busy_and_survives_a_kill(pool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    here = os.getpid()

    def work(kind):
        if kind == "die" and os.getpid() != here:
            os._exit(1)
        if kind == "fail":
            raise xgpr.InputError("named")
        warnings.warn(kind, xgpr.GPRWarning, stacklevel=1)
        return os.getpid(), Path.cwd()

    def while_busy():
        with pytest.warns(xgpr.GPRWarning, match="noted"):
            process, folder = pool.wrapped(work)("noted")
        assert process != here and folder == tmp_path
        with pytest.raises(xgpr.InputError, match="named"):
            pool.wrapped(work)("fail")

    pool.wrapped(while_busy)()  # which leaves the other process first in line
    with pytest.warns(xgpr.GPRWarning, match="die"):
        assert pool.wrapped(work)("die")[0] == here


def test_another_scheduler_or_one_thread_is_respected():
    for setting in ({"scheduler": "synchronous"}, {"num_workers": 1}):
        with dask.config.set(setting):
            assert Pool(4, "xgpr").wrapped(print) is print


def test_a_batch_tells_in_order_what_another_process_did(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xgpr.synthetic.line(0.1, [(2.0, 1.0)], length=4.0, time_window=40.0, delay=5.0).gpr.save("c.nc")
    for name in ("a.DZT", "b.DZT"):
        Path(name).write_bytes(b"no radar")
    monkeypatch.setattr(batch, "_WORTH_SHARING", (1, 0))
    monkeypatch.setattr(batch, "run", None)  # so that only the other process can do it

    def once_taken(self, *arguments, analyze=batch.Batch.analyze):
        for _ in range(1200):
            time.sleep(0.1 * (not self._taken))
        return analyze(self, *arguments)

    monkeypatch.setattr(batch.Batch, "analyze", once_taken)
    with dask.config.set(num_workers=2):
        done = CliRunner().invoke(main, ["analyze", "a.DZT", "b.DZT", "c.nc", "-o", "out", "--known-velocity", "0.1"])
    assert done.output.index("b.DZT failed") < done.output.index("c.nc\n  quality       assumed")
    rows = Path("out/summary.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in rows[1:]] == ["a.DZT", "b.DZT", "c.nc"] and ",0.1000," in rows[3]

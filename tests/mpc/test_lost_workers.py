"""Workers that die or never come, and a damaged cache of compiled code."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ocp.errors import OcpError
from ocp.experiments import workers


class Kept(dict):
    def __bool__(self):
        return True

    load, save = dict.get, dict.__setitem__


@pytest.mark.validation
def test_a_worker_that_dies_is_reported_and_finished_runs_are_kept(tmp_path):
    def work(item):
        while item == 1 and not (tmp_path / "saved").exists():
            time.sleep(0.01)
        return os._exit(1) if item == 1 else "done"

    kept = Kept()
    with pytest.raises(OcpError, match=r"a worker process died.*The 1 finished run\(s\) are kept"):
        workers.run_all(
            work, [0, 1], workers=2, store=kept, progress=lambda n, _: n and Path(tmp_path, "saved").touch()
        )
    assert kept == {0: "done"}


def test_a_scheduler_with_no_workers(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_WAIT_FOR_WORKERS_S", 0.3)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=0, **local) as cluster, pytest.raises(OcpError, match="has had no workers"):
        workers.run_all(abs, [-1], cluster=cluster.scheduler_address)


@pytest.mark.quick_cases(content=[b"junk"])
@pytest.mark.parametrize(("suffix", "content"), [("nbi", b""), ("nbi", b"junk"), ("nbc", b"")])
def test_a_damaged_cache_is_compiled_again(tmp_path, suffix, content):
    script = tmp_path / "twice.py"
    script.write_text(
        "from ocp.models.compiled import kernel\n"
        "twice = kernel(lambda x: 2 * x)\n"
        "print(twice(21), len(twice.stats.cache_hits))\n"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True).stdout

    assert run() == "42 0\n"
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(content)
    assert [run(), run()] == ["42 0\n", "42 1\n"]

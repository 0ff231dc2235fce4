import operator
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine.cluster import connected
from jaxmort.engine.engine import Engine
from tests.helpers import many_populations


@pytest.mark.slow
def test_several_devices_give_the_result_of_one():
    script = """
import jax, pandas as pd, jaxmort as jm
from jaxmort.engine.engine import Engine
assert len(set(Engine().map(lambda _: jax.numpy.ones(1).device, range(6)))) == 3
data = jm.sample().select(ages=(30, 98))
fits = (jm.fit("gompertz", data, device=device, chunk_size=16) for device in ("cpu:0", "cpu"))
one, every = (fit.bootstrap(8).measures() for fit in fits)
pd.testing.assert_frame_equal(one, every, check_exact=True)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("device", ["tpu", "cpu:99", "quantum"])
def test_an_absent_device(adults, device):
    with pytest.raises(jm.JaxmortError, match=r"There is no device.*cpu:0"):
        jm.fit("gompertz", adults, device=device)


@pytest.mark.optimised
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_result(adults, monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    distributed = pytest.importorskip("distributed")
    data, killed = many_populations(adults, 8), []
    local = jm.fit("gompertz", data).bootstrap(300, seed=1).measures()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options, silence_logs=50) as cluster,
        distributed.Client(cluster) as client,
    ):
        fit, processes = jm.fit("gompertz", data, client=client), client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [address for address, tasks in client.processing().items() if tasks]:
                    os.kill(processes[busy[0]], 9)
                    return killed.append(busy[0])
                time.sleep(0.01)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        remote = fit.bootstrap(300, seed=1).measures()
        killer.join()
    assert killed
    # The fit outlives its cluster.
    pd.testing.assert_frame_equal(fit.bootstrap(300, seed=1).measures(), remote)
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


@pytest.mark.slow
def test_a_worker_with_another_jaxmort_is_refused(adults, tmp_path):
    distributed = pytest.importorskip("distributed")
    shutil.copytree(Path(jm.__file__).parent, tmp_path / "jaxmort")
    with (tmp_path / "jaxmort/ages.py").open("a") as file:
        file.write("# Changed.\n")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        client.run(exec, f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
        with pytest.raises(jm.JaxmortError, match="another jaxmort"):
            jm.fit("poisson-lee-carter", adults, client=client)


@pytest.mark.slow
def test_local_workers_open_no_port_and_replace_one_that_dies():
    psutil = pytest.importorskip("psutil")
    with connected(1, None) as workers:
        (worker,) = workers.map(operator.call, [os.getpid])
        assert psutil.Process(worker).net_connections() == []
        os.kill(worker, 9)
        assert Engine(client=workers).map(abs, [-1, -2], "Working") == [1, 2]


@pytest.mark.slow
def test_a_group_split_over_workers_gives_the_local_result(adults, monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "never")
    distributed = pytest.importorskip("distributed")
    model, data = jm.model("li-lee", across="all"), many_populations(adults, 3)
    local = jm.fit(model, data).forecast(2020, paths=10).measures()
    options = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        fit = jm.fit(model, data, client=client)
        pd.testing.assert_frame_equal(fit.forecast(2020, paths=10).measures(), local)

import os
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

import jaxmort as jm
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
def test_a_cluster_that_loses_a_worker_gives_the_local_result(adults):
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
    pd.testing.assert_frame_equal(remote, local, check_exact=True)

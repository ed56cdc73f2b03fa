"""Two runs overlap, and the first to begin is the first to end. Prints BLAS's thread counts."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

import bayeschar as bc


def blas_threads():
    return sorted({pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})


def run(entered, goes_on):
    def progress(*_):
        entered.set()
        goes_on.wait()
        during.update(blas_threads())

    bc.characterize(experiment, ["paper"], bootstrap=5, progress=progress)


experiment, during, before = bc.simulate(2, seed=1).experiment, set(), blas_threads()
first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))
with ThreadPoolExecutor(2) as pool:
    first = pool.submit(run, first_is_in, second_is_in)
    first_is_in.wait()
    second = pool.submit(run, second_is_in, first_is_out)
    first.result()
    first_is_out.set()
    second.result()
    print(json.dumps([before, sorted(during), blas_threads()]))

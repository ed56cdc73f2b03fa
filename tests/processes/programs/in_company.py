"""Runs beside a thread that is busy in BLAS, and one that imports. Fails if anything forks."""

import importlib
import os
import pkgutil
import sys
import threading

import numpy as np
import scipy

import bayeschar as bc


def multiply():
    matrix = np.ones((300, 300))
    while not is_over.wait(0.01):
        matrix @ matrix


def load():
    for module in pkgutil.iter_modules(scipy.__path__, "scipy."):
        if module.ispkg and module.name not in ("scipy.misc", "scipy.odr"):
            importlib.import_module(module.name)


def model(data):
    print("a word from the model")
    return importlib.import_module("bayeschar_models.unitary").model(data)


FAMILY, is_over = "unitary", threading.Event()
if __name__ == "__main__":
    os.register_at_fork(before=lambda: os._exit(9))
    for job in (multiply, load):
        threading.Thread(target=job).start()
    try:
        experiment = bc.simulate(2, seed=1).experiment
        result = bc.characterize(experiment, ["paper", __file__], bootstrap=5, seed=1)
        result.save(sys.argv[1], report=False, parallel=True)
        bc.studies.coverage_study(2, devices=2, methods=["paper"], seed=1, executor=2)
    finally:
        is_over.set()

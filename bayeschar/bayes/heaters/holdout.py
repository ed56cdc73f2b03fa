"""The settings that a run keeps from its fit, and how well it then predicts them."""

from typing import Any

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.bayes.heaters.readings import Misfit, Rows, shares_of
from bayeschar.estimate.quantities import PROBABILITY
from bayeschar.experiment.programmable import ProgrammableExperiment

_SHARE, _MOST_ROWS = 0.15, 1500
_LEAST_SETTINGS = 20
_JUMP = 0.25  # of the full drive, summed over the heaters; a sweep takes smaller steps


def held_out(experiment: ProgrammableExperiment, rng: np.random.Generator) -> np.ndarray:
    """A mask of rows: whole sweeps, since a point between its neighbours is no test.

    Each input and each heater's range must stay. If no sweep can go, single settings do.
    """
    drives, setting = abs(experiment.drives), experiment.setting
    if len(np.unique(drives, axis=0)) < _LEAST_SETTINGS:
        raise InputError(
            f"Fewer than {_LEAST_SETTINGS} different settings have readings, which leaves none to "
            "test a fit. Measure more; `bayeschar plan` lists some."
        )
    jumps = abs(np.diff(drives, axis=0)).sum(1) > _JUMP * drives.max()
    wanted = min(_SHARE * len(setting), _MOST_ROWS)
    is_high = np.c_[
        drives >= 0.9 * drives.max(0), np.equal.outer(experiment.input, experiment.inputs)
    ]
    for groups in (np.r_[0, np.cumsum(jumps)], setting):
        is_test, left = np.zeros(len(setting), bool), is_high.sum(0)
        members = np.split(np.arange(len(groups)), np.flatnonzero(np.diff(groups)) + 1)
        for number in rng.permutation(len(members)):
            own, taken = members[number], is_high[members[number]].sum(0)
            if is_test.sum() >= wanted:
                break
            if (taken < left).all() and is_test.sum() + len(own) <= 2 * wanted:
                is_test[own], left = True, left - taken
        if is_test.sum() > wanted / 3:
            break
    return is_test


def score(posterior: Posterior, training: Rows, test: Rows) -> dict[str, Any]:
    """How the `posterior` from the `training` rows predicts the `test` rows."""
    shares, _, _, upper = posterior.shares(test)
    misses, seen = test.shares - shares, test.seen > 0
    ratios = abs(misses[seen]) / (upper - shares)[seen]
    good = Misfit(shares_of(posterior.state, training), training, posterior.noise).is_good.mean()
    means = np.zeros((posterior.chip.plan.modes, shares.shape[1]))
    for port in np.unique(training.inputs):
        means[port] = training.shares[training.inputs == port].mean(0)
    plain = (test.shares - means[test.inputs]) * test.seen
    squares = np.sum(misses**2 - test.shot * shares * (1 - shares), 1)
    kept = np.argsort(squares)[: len(test) - len(test) // 10]  # bad rows are no failure
    return {
        "rows": len(test),
        "tvd": float(abs(misses).sum(1).mean() / 2),
        "tvd_without_model": float(abs(plain).sum(1).mean() / 2),
        "unexplained": float(max(squares[kept].mean(), 0) / np.sum(plain**2, 1).mean()),
        "coverage": float(np.mean(ratios < 1)),
        "widening": float(max(np.quantile(ratios, PROBABILITY * max(good, 0.8)), 1)),
        "predicted": np.where(seen, shares, np.nan),
        "observed": np.where(seen, test.shares, np.nan),
    }

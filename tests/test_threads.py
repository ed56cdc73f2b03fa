import threading

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.threads import each, using_cores


def test_work_is_shared_only_where_it_is_allowed_and_large():
    def threads(**options):
        return set(each(lambda _: threading.get_ident(), range(4), **options))

    here = {threading.get_ident()}
    with using_cores(2):
        assert not threads() & here
        assert threads(is_large=False) == here
        assert each(lambda _: len(threads()), range(2)) == [1, 1]
    assert threads() == here


def test_order_errors_and_numpys_error_state_carry_over():
    with using_cores(2):
        assert each(abs, range(-5, 0)) == [5, 4, 3, 2, 1]
        with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
            each(lambda x: np.ones(1) / x, [1, 0])


@pytest.mark.slow
def test_a_large_chip_gives_the_same_draws_on_one_core():
    experiment = bc.simulate(15, seed=0, singles=1e7).experiment
    first, second = (
        bc.characterize(experiment, "unitary", seed=1, parallel=parallel)
        for parallel in (True, False)
    )
    assert first.estimates["unitary"].draws.equals(second.estimates["unitary"].draws)
    assert first.checks == second.checks

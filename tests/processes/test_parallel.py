import errno
import threading

import pytest

import bayeschar as bc
from bayeschar.base.messages import no_progress
from bayeschar.base.parallel import side_by_side

PATIENCE = 120  # seconds, after which a wait is taken for a hang


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_error_or_interrupt_arrives_and_stops_the_other_jobs(error, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    has_begun, has_ended = threading.Event(), threading.Event()

    def endless(progress):
        try:
            while True:
                has_begun.set()
                progress("", 0.0)
        finally:
            has_ended.set()

    def failing(_):
        has_begun.wait(PATIENCE)
        raise error

    with pytest.raises(error):
        side_by_side([endless, failing], no_progress)
    assert has_ended.wait(PATIENCE)


def test_threads_give_the_same_draws_as_one_core(monkeypatch):
    monkeypatch.setattr("bayeschar.bayes.inference.WORTH_THREADS", 0)
    results, threads = [], []
    for parallel in (True, False):
        threads.append(set())
        results.append(
            bc.characterize(
                bc.simulate(2, seed=1).experiment,
                ["unitary", "lossy"],
                seed=1,
                parallel=parallel,
                progress=lambda *_: threads[-1].add(threading.get_ident()),
            )
        )
    assert len(threads[0]) > len(threads[1]) == 1
    for method, estimate in results[0].estimates.items():
        assert estimate.draws.identical(results[1].estimates[method].draws)
    assert results[0].checks == results[1].checks


def test_a_result_is_saved_alike_with_and_without_a_second_thread(monkeypatch, tmp_path):
    monkeypatch.setattr("bayeschar.io.storage.folder.WORTH_THREADS", 0)
    result = bc.characterize(bc.simulate(2, seed=1).experiment, "paper", bootstrap=20, seed=1)
    result.save(tmp_path / "two")
    result.save(tmp_path / "one", parallel=False)
    for name in ("summary.json", "matrix.csv"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    assert bc.load_result(tmp_path / "two").to_dict() == result.to_dict()

    def full_disk(_, path):
        path.write_bytes(b"half a file")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("bayeschar.io.storage.netcdf.write", full_disk)
    with pytest.raises(OSError, match="No space left"):
        result.save(tmp_path / "three")
    assert not list(tmp_path.glob("three/*"))

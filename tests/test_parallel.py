import os
import sys
import time

import pytest

from bayeschar.messages import no_progress
from bayeschar.parallel import Jobs

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="jobs run in this process"
)


def test_a_job_runs_elsewhere_and_hands_back_shared_objects_themselves():
    shared, other, heard = ["shared"], ["other"], []

    def job(progress):
        progress("halfway", 0.5)
        return os.getpid(), shared, other

    with Jobs(lambda *state: heard.append(state), True, [shared]) as jobs:
        process, same, copy = jobs.start(job)()
    assert process != os.getpid() and heard == [("halfway", 0.5)]
    assert same is shared and copy == other and copy is not other


def test_an_error_arrives_whole():
    with Jobs(no_progress, True) as jobs, pytest.raises(ZeroDivisionError):
        jobs.results([lambda _: 1, lambda _: 1 / 0])


def test_what_cannot_be_sent_or_was_lost_is_made_here():
    parent = os.getpid()
    work = [lambda _: lambda: 1, lambda _: 2 if os.getpid() == parent else os._exit(1)]
    with Jobs(no_progress, True) as jobs:
        function, number = jobs.results(work)
    assert (function(), number) == (1, 2)


def test_no_job_outlives_its_context():
    heard = []

    def endless(progress):
        progress(str(os.getpid()), 0.0)
        time.sleep(600)

    def interrupt(stage, _):
        heard.append(int(stage))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Jobs(interrupt, True) as jobs:
        jobs.start(endless)()
    with pytest.raises(ProcessLookupError):
        os.kill(heard[0], 0)

"""One run on one core, with its seconds by stage as JSON. `speed.py` calls it."""

import json
import sys
import time
from collections import Counter
from importlib import import_module
from pathlib import Path


class Clock:
    def __init__(self):
        self.seconds, self.stage, self.since = Counter(), "import", time.perf_counter()

    def enter(self, stage):
        now = time.perf_counter()
        self.seconds[self.stage] += now - self.since
        self.stage, self.since = stage, now

    def follow(self, stage, done):
        if stage.startswith("Sampling"):
            self.enter("sample")
        elif stage.startswith("Searching"):
            self.enter("search")


def main(folder, methods):
    clock = Clock()
    for module in ("pipeline", "io", "bayes.posterior"):
        import_module(f"bayeschar.{module}")
    bc = import_module("bayeschar")
    clock.enter("load")
    experiment = bc.load(folder / "data")
    clock.enter("bootstrap")
    result = bc.characterize(experiment, methods, seed=0, progress=clock.follow)
    clock.enter("report")
    result.save(folder / "out")
    clock.enter("done")
    posteriors = [e for e in result.estimates.values() if e.bayesian]
    failed = [e.method for e in posteriors if not e.diagnostics["converged"]]
    rate = min(e.diagnostics["ess"] for e in posteriors) * len(posteriors) / clock.seconds["sample"]
    converged = f"not {', '.join(failed)}" if failed else "yes"
    print(json.dumps({**clock.seconds, "rate": rate, "converged": converged}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])

"""Lab time for a constant error against the number of modes: one by one, and scattershot.

python benchmarks/scattershot_time.py [--modes 4 6 8 10 12] [--phases 800]

Both schemes have the same simulated sources and losses, and go through the paper's procedure. The
error is the median miss of |θ| over Haar-random devices. Each size is run near the target error,
and its time is then scaled to the target by error ∝ 1/√time.
"""

import argparse
from collections.abc import Callable

import numpy as np

import bayeschar as bc
from bayeschar import optics, paper, scattershot

Scheme = Callable[[np.ndarray, float, int], tuple[bc.Experiment, float]]

TARGET_RAD = 0.02
DELAYS = 21
LAB = scattershot.Setting(delays=DELAYS, port_variation=0)
KNOWN_GAMMA = bc.Calibration(gamma=LAB.gamma)


def one_by_one(unitary: np.ndarray, sweep_s: float, seed: int) -> tuple[bc.Experiment, float]:
    """Each scan has a sweep of its own, and each of the singles a hundredth of that time."""
    modes, photon = len(unitary), LAB.pair_probability * LAB.herald_efficiency * LAB.transmission
    ports, pulses = optics.paper_scans(modes), sweep_s * LAB.pulse_rate_hz
    classical = optics.coincidence_probability(unitary, ports, 0.0).mean()
    data = bc.simulate(
        unitary,
        seed=seed,
        delays=DELAYS,
        counts=pulses / DELAYS * photon**2 * classical,
        singles=pulses / 100 * photon,
        repetitions=1,
        port_variation=0,
        source_variation=0,
    ).experiment
    experiment = bc.Experiment(
        data.singles, scans=data.scans, spectra=data.spectra, calibration=KNOWN_GAMMA
    )
    return experiment, sweep_s * (len(ports) + modes**2 / 100)


def all_at_once(unitary: np.ndarray, sweep_s: float, seed: int) -> tuple[bc.Experiment, float]:
    pulses = sweep_s * LAB.pulse_rate_hz / DELAYS
    run = scattershot.simulate(unitary, seed=seed, pulses=pulses, delays=DELAYS, port_variation=0)
    converted = scattershot.convert(run.events, spectra=run.spectra, calibration=KNOWN_GAMMA)
    return converted.experiment, converted.account["settings"] * sweep_s / DELAYS


def time_for_target(scheme: Scheme, modes: int, phases: int) -> tuple[float, float]:
    """The time in seconds, and the standard error of its logarithm over devices."""
    misses = []
    for seed in range(max(phases // (modes - 1) ** 2, 4)):
        unitary = optics.haar(modes, np.random.default_rng([modes, seed]))
        experiment, seconds = scheme(unitary, 4.0 * modes**2, seed)
        theta = paper.characterize(experiment, bootstrap=0).value.theta.values
        misses.append(np.abs(np.abs(theta) - np.abs(optics.alpha_theta(unitary)[1]))[1:, 1:])
    resampled = np.random.default_rng(0).choice(np.array(misses), (200, len(misses)))
    spread = np.log(np.nanmedian(resampled, axis=(1, 2, 3)) ** 2).std()
    return seconds * (np.nanmedian(misses) / TARGET_RAD) ** 2, spread


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", type=int, nargs="+", default=[4, 6, 8, 10, 12])
    parser.add_argument("--phases", type=int, default=800, help="phases measured at each size")
    options = parser.parse_args()
    print(f"| Modes | One by one (s) | Scattershot (s) | Ratio |\n{'|---' * 4}|")
    rows = []
    for modes in options.modes:
        rows.append([time_for_target(s, modes, options.phases) for s in (one_by_one, all_at_once)])
        (slow, _), (fast, _) = rows[-1]
        print(f"| {modes} | {slow:,.0f} | {fast:,.0f} | {slow / fast:.0f} |", flush=True)
    fits = []
    for seconds, spread in np.transpose(rows, (1, 2, 0)):
        line, covariance = np.polyfit(
            np.log(options.modes), np.log(seconds), 1, w=1 / spread, cov="unscaled"
        )
        fits.append(f"{line[0]:.2f} ± {np.sqrt(covariance[0, 0]):.2f}")
    print(f"| Fitted exponent | {fits[0]} | {fits[1]} | |\n| The paper's exponent | 4 | 2 | |")


if __name__ == "__main__":
    main()

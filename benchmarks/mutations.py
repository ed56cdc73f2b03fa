"""Break the code on purpose, one fault at a time in a temporary copy, and see that a test fails.

python benchmarks/mutations.py [WORD ...] [--tests PATH ...]

Words select faults by name. `--tests` replaces the tests that the table names. The tests must pass
without a fault, or every fault will seem to be caught.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[1]


class Fault(NamedTuple):
    """With `new` for `old` in `file`, a test that ``pytest tests -k keyword`` runs must fail."""

    name: str
    file: str
    tests: str
    keyword: str
    old: str
    new: str


# fmt: off
FAULTS = [
    Fault("circuit: priors are never widened",
          "bayes/circuit/widening.py", "circuits/test_layout.py", "tight_prior",
          "FALSE_FAULTS = 0.02", "FALSE_FAULTS = 0.0"),
    Fault("circuit: the sweeps are not reversed for the other side",
          "bayes/circuit/settings.py", "circuits/test_layout.py", "own_side",
          "is_assumed = data.tells_mirror and", "is_assumed = False and"),
    Fault("circuit: a prior counts as a measurement",
          "bayes/circuit/elements.py", "circuits/test_elements.py", "port_phases",
          "np.where(is_single, SINGLY,", "np.where(is_seen, SINGLY,"),
    Fault("circuit: the valley leaves the efficiencies behind",
          "bayes/circuit/valley.py", "circuits/test_layout.py", "valley",
          "shift = bend @ response", "shift = 0 * bend @ response"),
    Fault("photons: γ is taken for the overlap itself",
          "optics/clicks.py", "circuits/test_many_photons.py", "overlaps",
          "np.sqrt(indistinguishability)", "indistinguishability"),
    Fault("photons: the detectors are taken as known",
          "pipeline/validation.py", "circuits/test_validation.py", "uniform",
          "DETECTOR_SD = 0.7", "DETECTOR_SD = 0.01"),
    Fault("zeros: a leak's polar coordinates lack their Jacobian",
          "bayes/model/cayley.py", "bayes/test_kernels.py", "volume_element",
          "log_density + 2 * point", "log_density + 1 * point"),
    Fault("zeros: a cleared matrix is not made unitary again",
          "bayes/model/unseen.py", "bayes/test_designed.py", "true_zeros",
          "[..., None, None] / 2\n    kept", "[..., None, None] * 0\n    kept"),
    Fault("zeros: no draw has true zeros",
          "bayes/model/unseen.py", "bayes/test_designed.py", "hold_its_visibilities",
          "TRUE_ZEROS = 0.25", "TRUE_ZEROS = 0.0"),
    Fault("zeros: ties on one bench pass for a stuck chain",
          "bayes/engine/sampling/run.py", "bayes/test_designed.py", "stuck_chain",
          "ranks(np.where(varies, own, 0).T).T", "np.where(varies, ranks(own.T).T, 0.5)"),
    Fault("search: distinct modes are merged",
          "bayes/engine/search/modes.py", "bayes/test_search.py", "two_signs",
          "_SAME_MODE = 2.5", "_SAME_MODE = 25"),
    Fault("search: lighter modes are dropped",
          "bayes/engine/search/modes.py", "bayes/test_modes.py", "different_gammas",
          "evidence.max() - reach:", "evidence.max() - reach / 20:"),
    Fault("search: there are no restarts",
          "bayes/engine/search/strategy.py", "bayes/test_search.py", "large_device and restarts",
          "range(1, _MOST_ROUNDS + 1)", "range(0)"),
    Fault("search: the beam ignores an entry's sign in its loop",
          "bayes/engine/search/beam.py", "bayes/test_search.py", "large_device and beam",
          "sign * GRID[:, None]", "GRID[:, None]"),
    Fault("search: the evidence leaves out a mode's volume",
          "bayes/engine/search/modes.py", "bayes/test_search.py", "odds",
          "log_volume - cost", "-cost"),
    Fault("search: a mirror image counts as a new mode",
          "bayes/engine/search/modes.py", "bayes/test_search.py", "mirror",
          "[: 1 if data.tells_mirror else 2]", "[:1]"),
    Fault("search: too few fitted parameters come off the degrees of freedom",
          "bayes/goodness.py", "bayes/test_search.py", "chi2",
          "(1 - self.leverage).clip(0) @", "(1 - self.leverage / 2).clip(0) @"),
    Fault("sampler: there are no jumps",
          "bayes/engine/sampling/chains.py", "bayes/test_modes.py", "different_gammas",
          "if len(self._mixture) > 1:", "if False:"),
    Fault("sampler: there are no sign flips",
          "bayes/engine/sampling/chains.py", "bayes/test_modes.py", "open_signs",
          "if self._flips:", "if False:"),
    Fault("sampler: a jump leaves out the Jacobian",
          "bayes/engine/sampling/chains.py", "bayes/test_modes.py", "sampler_alone",
          "log_ratio += log_jacobian - here.log_jacobian", "pass"),
    Fault("sampler: a jump leaves out the odds of its proposal",
          "bayes/engine/sampling/chains.py", "bayes/test_modes.py", "sampler_alone",
          "np.log(odds), -np.inf",
          "0 * odds, -np.inf"),
    Fault("sampler: a path's error in energy is ignored",
          "bayes/engine/sampling/chains.py", "bayes/test_sampling.py", "lopsided",
          "start.value) - error", "start.value) - 0 * error"),
    Fault("sampler: a funnel leaves out its Jacobian",
          "bayes/engine/sampling/frames.py", "bayes/test_sampling.py", "whitening",
          "log_jacobian += np.log(width).sum(1)", "pass"),
    Fault("sampler: a flip counts the likelihood twice",
          "bayes/engine/sampling/chains.py", "bayes/test_modes.py", "open_signs",
          "old.value - accounted + fold", "old.value + fold"),
    Fault("sampler: a mode that is its own mirror image counts twice",
          "bayes/engine/sampling/mixture.py", "bayes/test_modes.py", "sampler_alone",
          "np.logaddexp.reduce(score, 1, keepdims=True)",
          "np.logaddexp.reduce(score[:, : len(self)], 1, keepdims=True)"),
    Fault("sampler: stretched coordinates keep their old volume",
          "bayes/engine/sampling/frames.py", "bayes/test_modes.py", "sampler_alone",
          "frame.log_volume += float(np.log(factors).sum())", "pass"),
    Fault("sampler: every posterior is 1.4 times too narrow",
          "bayes/engine/sampling/target.py", "bayes/test_error_bars.py", "unitary",
          "(self.log_density())", "(2 * self.log_density())"),
    Fault("sampler: every posterior is 1.4 times too wide",
          "bayes/engine/sampling/target.py", "bayes/test_error_bars.py", "unitary",
          "(self.log_density())", "(self.log_density() / 2)"),
    Fault("likelihood: dark counts are taken for signal",
          "bayes/model/singles.py", "bayes/test_density.py", "",
          "self.exposure.ravel() + self.dark.ravel()", "self.exposure.ravel()"),
    Fault("likelihood: the singles' flicker is all but ignored",
          "bayes/model/singles.py", "bayes/test_search.py", "pooled",
          "1 + flicker**2 * (expected", "1 + flicker**4 * (expected"),
    Fault("likelihood: a bare visibility ignores the spectra's overlap",
          "bayes/model/data.py", "bayes/test_density.py", "",
          "[v.value for v in bare] / peak", "[v.value for v in bare]"),
    Fault("likelihood: a stated γ has twice its error",
          "bayes/model/data.py", "bayes/test_density.py", "",
          "observed=value, sd=sd", "observed=value, sd=2 * sd"),
    Fault("likelihood: the errors that scans share are ignored",
          "bayes/model/data.py", "bayes/test_density.py", "each_scan",
          "(response=self.shape_response)", "(response=0 * self.shape_response)"),
    Fault("likelihood: a measured reflectivity is taken as exact",
          "bayes/model/splitter.py", "bayes/test_density.py", "reflectivity",
          "return found, found * (1 - found)", "return found, 0 * (1 - found)"),
    Fault("likelihood: an unknown splitter is taken as even",
          "bayes/model/splitter.py", "bayes/test_unstated.py", "splitter",
          "_EVEN_SHARE = 0.5", "_EVEN_SHARE = 1 - 1e-12"),
    Fault("likelihood: the scans share the singles' detectors",
          "bayes/priors.py", "bayes/test_unstated.py", "other_detectors",
          "DETECTOR_SPREAD = (0.02, 2.0)", "DETECTOR_SPREAD = (1e-5, 0.01)"),
    Fault("blocks: an unstated size is taken as known",
          "experiment/experiment.py", "bayes/test_unstated.py", "block",
          "may_be_larger=not is_stated", "may_be_larger=False"),
    Fault("priors: a changed prior does not reach the search",
          "bayes/best_fits.py", "bayes/test_one_posterior.py", "prior_on_gamma or odds_of_loss",
          "if not any(priors.values()):", "if True:"),
    Fault("likelihood: a bare visibility counts twice",
          "experiment/likelihood.py", "bayes/test_density.py", "",
          "slope = (observed - predicted)", "slope = 2 * (observed - predicted)"),
    Fault("likelihood: the calibration has no offset of γ",
          "bayes/model/data.py", "bayes/test_density.py", "",
          "np.c_[identity, -np.ones(len(identity))]", "np.c_[identity, np.zeros(len(identity))]"),
    Fault("bench: g₂ has half its effect",
          "bayes/model/flaws.py", "bayes/test_averaging.py", "true_size",
          "self._from_one_input(), g2=1.0", "self._from_one_input(), g2=0.5"),
    Fault("bench: dead time has the wrong sign",
          "bayes/model/flaws.py", "bayes/test_averaging.py", "",
          "response=-self.singles.load", "response=self.singles.load"),
    Fault("bench: the evidence forgets how its trials were drawn",
          "bayes/engine/evidence/benches.py", "bayes/test_averaging.py", "",
          "(log_prior - log_proposal)", "(0 * log_proposal)"),
    Fault("bench: the chains ignore the weights of the benches",
          "bayes/engine/sampling/chains.py", "bayes/test_sampling.py", "bench",
          "shares / shares.max()",
          "shares / shares"),
    Fault("zeros: a dark entry has the Jacobian of a lit one",
          "bayes/model/kernels.py", "bayes/test_designed.py", "its_counts",
          "first @ ~dark",
          "first @ ~dark + np.log(abs(flat) ** 2 + 1e-300) @ dark"),
    Fault("zeros: scans of two dark paths are kept",
          "bayes/model/data.py", "bayes/test_designed.py", "dark_paths",
          "if not empty)",
          "if True)"),
    Fault("zeros: the search takes dim leaks for a background",
          "bayes/engine/search/modes.py", "bayes/test_designed.py", "dim_leaks",
          "modes += settle(held, held.start(transfer, gamma))",
          "pass"),
    Fault("bench: a swap is named without evidence",
          "bayes/mixups.py", "bayes/test_slips.py", "",
          "DECISIVE_LOG_ODDS = 10.0", "DECISIVE_LOG_ODDS = 1e4"),
    Fault("gauge: draws are not mirrored to their value's side",
          "estimate/convention.py", "bayes/test_gauge.py", "draws",
          "turned | is_mirrored(matrices, reference)[..., None, None]",
          "turned"),
    Fault("gauge: draws of θ wrap around at π",
          "estimate/__init__.py", "bayes/test_gauge.py", "draws",
          "offset = wrap(labelled.theta.values - centre.theta.values)",
          "offset = labelled.theta.values - centre.theta.values"),
    Fault("gauge: a port phase has the wrong sign off the border",
          "optics/gauge.py", "bayes/test_gauge.py", "values",
          "np.exp(-1j * (np.angle(", "np.exp(1j * (np.angle("),
    Fault("gauge: a dark entry chooses between U and U*",
          "estimate/convention.py", "bayes/test_gauge.py", "values",
          "if not self.dark[:2, :2].any():",
          "if True:"),
    Fault("gauge: dark counts hide a zero on the border",
          "estimate/convention.py", "bayes/test_gauge.py", "values",
          "border if is_fit[border.mask].all() and",
          "border if True or"),
    Fault("bootstrap: residuals ignore what the fit absorbed",
          "paper/bootstrap.py", "paper/test_bootstrap.py", "scans",
          "np.sqrt(len(pool) / fit.dof)", "1"),
    Fault("bootstrap: B of B repetitions are drawn",
          "paper/amplitudes.py", "paper/test_algorithms.py", "resampled",
          "rng.multinomial(count - 1,", "rng.multinomial(count,"),
    Fault("bootstrap: a stated γ is taken as exact",
          "paper/bootstrap.py", "paper/test_bootstrap.py", "phase",
          "rng.normal(matching.gamma, matching.sd, count)", "rng.normal(matching.gamma, 0, count)"),
    Fault("bootstrap: the reflectivity is not resampled",
          "paper/bootstrap.py", "paper/test_bootstrap.py", "splitters",
          "if experiment.calibration.singles is not None:", "if False:"),
    Fault("bootstrap: an open sign always falls one way",
          "paper/bootstrap.py", "paper/test_stability.py", "missing_sign",
          "rng.choice([-1.0, 1.0], alpha.shape)", "rng.choice([1.0, 1.0], alpha.shape)"),
    Fault("bootstrap: the singles' excess scatter is ignored",
          "paper/amplitudes.py", "paper/test_algorithms.py", "resampled",
          "return max(1.0, chi2 / max(dof, 1))", "return 1.0"),
    Fault("bootstrap: a bare visibility has too little noise",
          "paper/bootstrap.py", "paper/test_bootstrap.py", "phase",
          "classical = measured.sd[:, None] * rng", "classical = 0.7 * measured.sd[:, None] * rng"),
    Fault("bootstrap: the errors of α are 1.4 times too narrow",
          "paper/amplitudes.py", "studies/test_coverage.py", "as_they_claim",
          "dispersion = _dispersion(inputs)", "dispersion = _dispersion(inputs) / 2"),
    Fault("bootstrap: the errors of α are 1.4 times too wide",
          "paper/amplitudes.py", "studies/test_coverage.py", "as_they_claim",
          "dispersion = _dispersion(inputs)", "dispersion = _dispersion(inputs) * 2"),
    Fault("laser: the phase is taken to run backwards",
          "scans/fringes/sinusoids.py", "fringes/test_laser_posterior.py", "true_one",
          "-np.sin(phase)]", "np.sin(phase)]"),
    Fault("laser: a sweep's errors are 1.4 times too narrow",
          "scans/fringes/sweep_fit.py", "fringes/test_sweep_fit.py", "",
          "covariance = self.variance * np", "covariance = self.variance / 2 * np"),
    Fault("laser: the phases cannot scatter between sweeps",
          "bayes/model/flaws.py", "fringes/test_laser_posterior.py", "scatter",
          "rows.size * rows.is_across)", "1e-3 * rows.size * rows.is_across)"),
    Fault("laser: the dark level is not subtracted",
          "scans/fringes/sinusoids.py", "fringes/test_sweep_fit.py", "",
          "sweep.power - sweep.dark", "sweep.power"),
    Fault("sampler: a step is that of plain leapfrog",
          "bayes/engine/sampling/chains.py", "bayes/test_sampling.py", "far_from",
          "np.tan(step / 2), np.sin(step)", "step / 2, step"),
    Fault("sampler: paths never grow",
          "bayes/engine/sampling/chains.py", "bayes/test_sampling.py", "bent_ridge",
          "rng.choice([1, self.reach])", "1"),
    Fault("sampler: a drift of all the branches is not seen",
          "bayes/engine/sampling/convergence.py", "bayes/test_sampling.py", "drift",
          "if is_late is not None:",
          "if False:"),
    Fault("sampler: R-hat leaves out the folded draws",
          "bayes/engine/sampling/convergence.py", "bayes/test_sampling.py", "arvizs or disagree",
          "rhat(suspects)",
          "rhat(suspects, method='z_scale')"),
    Fault("sampler: a stretch is sought in the span of the moves alone",
          "bayes/engine/sampling/frames.py", "bayes/test_sampling.py", "their_span",
          "np.r_[moves, changes].T", "moves.T"),
    Fault("quick: the flaws are too small in the draws",
          "bayes/laplace.py", "bayes/test_quick.py", "with_the_flaws",
          "linear.states(sizes), _app",
          "linear.states({n: s / 9 for n, s in sizes.items()}), _app"),
    Fault("quick: γ may pass 1",
          "bayes/engine/evidence/linear.py", "bayes/test_quick.py", "bound",
          "np.array([0, 1]) - gamma", "np.array([0, 2]) - gamma"),
    Fault("quick: no sign is open",
          "bayes/laplace.py", "bayes/test_modes.py", "quick_run",
          "if not family.is_constrained:", "if False:"),
    Fault("quick: a long tail is not seen",
          "bayes/gaussianity.py", "bayes/test_quick.py", "long_tail",
          "float(max(tails))", "1.0"),
    Fault("quick: a poor approximation passes in silence",
          "pipeline/characterize.py", "bayes/test_quick.py", "is_needed",
          "notices += approximation_notices(estimates[recommended])", "pass"),
    Fault("cores: the first run to end lifts the limit on BLAS",
          "base/parallel.py", "processes/test_company.py", "blas",
          "_HOLDERS.pop()", "_HOLDERS.clear()"),
]
# fmt: on


def copy_with(fault: Fault, folder: Path) -> None:
    """A checkout that has the fault, and that Python imports in place of the installed package."""
    for name in ("bayeschar", "benchmarks", "models", "tests"):
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("out"))
    shutil.copy(CHECKOUT / "pyproject.toml", folder)
    (folder / "bayeschar_models").symlink_to("models")
    path = folder / "bayeschar" / fault.file
    path.write_text(path.read_text("utf-8").replace(fault.old, fault.new), "utf-8")


def verdict(fault: Fault, tests: list[str] | None) -> str:
    source = CHECKOUT / "bayeschar" / fault.file
    if not source.is_file() or source.read_text("utf-8").count(fault.old) != 1:
        return f"OUT OF DATE: {fault.file} must hold {fault.old!r} once"
    selection = tests or [f"tests/{fault.tests}", "-k", fault.keyword]
    with tempfile.TemporaryDirectory() as folder:
        copy_with(fault, Path(folder))
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *selection],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder},
            capture_output=True,
            text=True,
        )
    if failed := re.search(r"^FAILED (\S+)", run.stdout, re.MULTILINE):
        return f"caught by {failed[1]}"
    return "MISSED" if run.returncode == 0 else f"NOT RUN: {run.stdout}{run.stderr}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--tests", nargs="+")
    arguments = parser.parse_args()
    chosen = [f for f in FAULTS if any(word in f.name for word in arguments.words or [""])]
    if not chosen:
        parser.error("no fault has such a name")
    caught = 0
    for fault in chosen:
        found = verdict(fault, arguments.tests)
        caught += found.startswith("caught")
        print(f"{fault.name}: {found}", flush=True)
    print(f"{caught} of {len(chosen)} faults were caught.")
    sys.exit(caught < len(chosen))


if __name__ == "__main__":
    main()

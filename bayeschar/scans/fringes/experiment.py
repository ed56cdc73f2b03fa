"""From an experiment's sweeps to the phasors that a posterior is fitted to."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain, compress

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.experiment import Experiment
from bayeschar.experiment.powers import ASSUMED_ERROR
from bayeschar.scans.fringes.phases import PhaseNetwork
from bayeschar.scans.fringes.sweep_fit import Phasors, SweepFit

MOST_APART = 36
"""Each sweep brings four unknowns. Beyond so many, repeats of a pair of inputs are pooled."""


@dataclass(frozen=True, eq=False)
class Fringes:
    """The `fits` of the sweeps, and the `phasors` of those that can be used.

    `each` has the phasors of every fit, all with one direction of the phase. In `phasors`,
    repeats may be pooled.
    """

    fits: tuple[SweepFit, ...] = ()
    each: tuple[Phasors, ...] = ()
    phasors: tuple[Phasors, ...] = ()

    @property
    def tells_side(self) -> bool:
        """Whether they say which of U and U* the device is."""
        return any(sweep.is_oriented for sweep in self.phasors)

    def reversed(self) -> "Fringes":
        """The same, had every phase turned the other way."""
        each, phasors = (tuple(map(Phasors.reversed, p)) for p in (self.each, self.phasors))
        return replace(self, each=each, phasors=phasors)

    @property
    def notices(self) -> list[Notice]:
        found = []

        def warn(code: str, fits: list[SweepFit], fault: str, advice: str) -> None:
            if fits:
                pairs = listing([*dict.fromkeys("{},{}".format(*f.sweep.inputs) for f in fits)])
                found.append(Notice(code, f"The sweeps of inputs {pairs} {fault}.", advice))

        misfits = [fit for fit in self.fits if fit.is_misfit]
        fault = "follow no sinusoids of one phase, even if that phase turns round or jumps back"
        advice = (
            "Look at them in the report. Check for a saturated detector, an unsteady source and a "
            "phase that jitters, or take more points in a period. If the drive runs both ways, "
            "give the time as step. Or else remove them."
        )
        warn("unfitted_sweep", misfits, fault, advice)
        flat = [fit for fit in self.fits if not (fit.is_misfit or fit.phasors.has_fringe)]
        advice = (
            "That is right if no output sees both inputs. Otherwise check that the paths match "
            "within the coherence length, and that the polarizations agree."
        )
        warn("no_fringe", flat, "show no fringe, and are not used", advice)
        used = [fit for fit in self.fits if fit.phasors.is_usable]
        arcs = [fit for fit in self.fits if fit not in {*used, *flat, *misfits}]
        fault = "cover less than half a period of a phase that is not known, which fixes no fringe"
        warn("unfitted_sweep", arcs, fault, "Sweep through a whole period, or remove them.")
        off = [fit for fit in used if fit.sweep.step is None and not fit.follows_stated]
        broken = [fit for fit in off if fit.is_in_pieces or fit.phasors.turns]
        if scaled := [fit for fit in off if fit not in broken]:
            scale = np.median([fit.scale for fit in scaled])
            advice = "The fitted phase is used. Check its unit, and whether light passes twice."
            fault = f"turn the phase by {scale:.3g} times what is stated"
            warn("phase_scale", scaled, fault, advice)
        fault = "have a phase that turns round or jumps where the stated one does not"
        advice = "The fitted phase is used. Check that the column holds what the shifter did."
        warn("phase_scale", broken, fault, advice)
        advice = "Their error bars are wide. Sweep through a whole period."
        warn("short_sweep", [f for f in used if f.is_short], "cover under half a period", advice)
        fault = f"have too few points to judge their noise, which is taken as {ASSUMED_ERROR:.0%}"
        warn("assumed_error", [f for f in used if f.is_assumed], fault, "Take more phases.")
        return found


def collapse_sweeps(experiment: Experiment) -> Fringes:
    fits = tuple(map(SweepFit.of, experiment.sweeps))
    each = [fit.phasors for fit in fits]
    repeats: dict[tuple, list[int]] = defaultdict(list)
    for n, sweep in enumerate(each):
        if sweep.is_usable:
            repeats[sweep.inputs, sweep.is_oriented, *sweep.outputs].append(n)
    for first, *others in repeats.values():  # a repeat may have been swept backwards
        for n in (n for n in others if not each[n].is_oriented):
            each[n] = max(each[n], each[n].reversed(), key=lambda s: abs(_overlap(s, each[first])))
    firsts = [each[numbers[0]] for numbers in repeats.values()]
    if (is_open := np.array([not sweep.is_oriented for sweep in firsts])).any():
        network = PhaseNetwork(firsts, experiment.block)
        flipped = network.directions(is_open, experiment.singles.rates)
        for n in chain(*compress(repeats.values(), flipped)):
            each[n] = each[n].reversed()
    most = max(MOST_APART // max(len(repeats), 1), 1)
    groups = [g for n in repeats.values() for g in np.array_split(n, min(len(n), most))]
    return Fringes(fits, tuple(each), tuple(_pooled([each[n] for n in group]) for group in groups))


def _overlap(sweep: Phasors, other: Phasors) -> complex:
    return complex(np.sum(sweep.contrast * other.contrast.conj() / (sweep.sd[2] * other.sd[2])))


def _pooled(sweeps: list[Phasors]) -> Phasors:
    """The mean of sweeps of the same ports, which is again such a sweep, of a mean brightness."""
    first, count = sweeps[0], len(sweeps)
    if count == 1:
        return first
    totals = np.array([[abs(sweep.level).sum()] for sweep in sweeps])
    levels = np.array([sweep.level for sweep in sweeps]) / totals
    turned = np.array([s.contrast * np.exp(-1j * np.angle(_overlap(s, first))) for s in sweeps])
    contrast = np.average(turned, 0, abs(levels) + 1e-100)
    # A sweep's own contrast is no error, so it is taken out before the scatter is measured.
    own = np.array([[abs(_overlap(s, first) / _overlap(first, first))] for s in sweeps])
    local = turned / own * own.mean() * np.exp(-1j * np.angle(contrast))
    scatter = np.var([levels, local.real, local.imag], 1, ddof=1)
    sds = np.array([sweep.sd for sweep in sweeps])
    sds[:, 0] /= totals
    sd = np.sqrt(np.maximum(np.mean(sds**2, 0), scatter) / count)
    return replace(first, level=levels.mean(0), contrast=contrast, sd=sd)

"""Warnings of slips in the data, and of data that no device explains."""

from bayeschar.base.messages import Notice, listing
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.chip_size import size_notices
from bayeschar.bayes.mixups import Swap
from bayeschar.bayes.model.families import LOSSY

_SO_WRONG = ", so every estimate here is probably wrong."


def data_faults(fits: BestFits) -> list[Notice]:
    """The warnings that leave no method's estimate fit to quote. A cause hides its symptoms."""
    if swapped := _swapped(fits):
        return swapped
    size = size_notices(fits)
    return [*_contradiction(fits), *(size or _implausible(fits))]


def suspect_notices(fits: BestFits) -> list[Notice]:
    names, exchanged = fits.suspects
    if not names:
        return []
    finding = (
        "seem to be under each other's names" if exchanged else "cannot be right, if the rest is"
    )
    message = f"The posteriors leave out {' and '.join(names)}, which {finding}."
    advice = "Check those ports against your notes, or measure again. paper uses all the data."
    return [Notice("suspect_scan", message, advice)]


def _swapped(fits: BestFits) -> list[Notice]:
    if (swap := fits.swap) is None:
        return []
    if swap.sweeps:
        return [_of_some_sweeps(swap)]
    kinds = {"singles": True, "scans": fits.data.on_device.any(), "sweeps": fits.data.of_fringes}
    others = [kind for kind, is_there in kinds.items() if is_there and kind != swap.of]
    words = [kind.replace("scans", "two-photon data") for kind in (swap.of, *others)]
    opening = f"The {words[0]} fit the {' and the '.join(words[1:])} far better with"
    if swap.ports:
        message = f"{opening} {swap.side}s {swap.ports[0]} and {swap.ports[1]} swapped{_SO_WRONG}"
        advice = "Check the cables against your notes, correct the numbers, and run again."
        if len(others) == 1:
            advice = (
                f"The data cannot say whether the {swap.of} or the {others[0]} have the right "
                "numbers. Check the cables against your notes, correct one of the two, and run "
                "again."
            )
        return [Notice("swapped_ports", message, advice)]
    advice = (
        "Check which of their ports are inputs. For a bare matrix, that is rows under [singles] in "
        "experiment.toml."
    )
    message = f"{opening} their inputs and outputs swapped{_SO_WRONG}"
    return [Notice("transposed_singles", message, advice)]


def _of_some_sweeps(swap: Swap) -> Notice:
    pairs = listing(["{},{}".format(*inputs) for inputs in swap.sweeps])
    sweeps = f"the sweep{'s' * (len(swap.sweeps) > 1)} of inputs {pairs}"
    if swap.side == "open":
        return Notice(
            "sweep_direction",
            f"The phase turns round in {sweeps}, and the data do not settle which way it ran.",
            "Give the drive's voltage as step in place of the time, or keep only the readings "
            "taken while it rose.",
        )
    if swap.side == "reversed":
        return Notice(
            "sweep_direction",
            f"The data fit far better with {sweeps} reversed, or else all the others{_SO_WRONG}",
            "input_b must be the input whose phase rises. Exchange input_a and input_b where it is "
            "not, and run again.",
        )
    finding = {
        "output": "outputs {} and {} swapped in {sweeps}",
        "misnamed": "{sweeps} taken for one of inputs {},{}",
        "exchanged": "{sweeps} under each other's names",
    }[swap.side].format(*swap.ports, sweeps=sweeps)
    advice = "Check those ports against your notes, correct them, and run again."
    return Notice("swapped_ports", f"The data fit far better with {finding}{_SO_WRONG}", advice)


def _implausible(fits: BestFits) -> list[Notice]:
    if not fits.excesses:
        return []
    needs = [
        f"{title} of {100 * size:.2g} % {unit} (the limit is {100 * limit:.2g} %)"
        for title, unit, size, limit in fits.excesses
    ]
    advice = (
        "No single slip explains it. Check the ports of every measurement, and the units of the "
        "singles."
    )
    if fits.data.block.may_be_larger:
        advice += " If the chip has more ports than you used, state modes under [device]."
    if any(flaw.stated_as and flaw.title in " ".join(needs) for flaw in fits.data.flaws):
        advice += " If that flaw is real, state its size under [bench]."
    message = f"The data fit only with {listing(needs)}. A mistake in the records is more probable."
    return [Notice("implausible_fit", message, advice)]


def _contradiction(fits: BestFits) -> list[Notice]:
    if (failed := fits.contradiction) is None:
        return []
    named = [f"{name} ({miss:.0f} sd)" for name, miss in failed.worst()]
    noise = float(fits.modes(LOSSY)[0].values["visibility_noise"])
    further = f" A posterior gives every visibility a further error of about {noise:.3f}."
    return [
        Notice(
            "poor_fit",
            f"The search found no device, unitary or not, that fits: χ² is {failed.chi2:.0f} for "
            f"{failed.dof:.0f} degrees of freedom. The worst misses are {listing(named)}.",
            "Check the ports of those measurements and the orientation of the singles, or measure "
            f"again.{further * bool(fits.data.ports)}",
        )
    ]

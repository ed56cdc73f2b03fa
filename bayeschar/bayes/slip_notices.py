"""Warnings of slips in the data, and of data that no device explains."""

from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.families import LOSSY
from bayeschar.messages import Notice, listing


def data_faults(fits: BestFits) -> list[Notice]:
    """The warnings that leave no method's estimate fit to quote."""
    return [*_swapped(fits), *_contradiction(fits)]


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
    if fits.swap is None:
        return []
    if fits.swap.ports:
        first, second = fits.swap.ports
        message = (
            f"The singles fit the two-photon data far better with {fits.swap.side}s {first} and "
            f"{second} swapped, so every estimate here is probably wrong."
        )
        advice = (
            "The data cannot say whether the singles or the scans have the right numbers. Check "
            "the cables against your notes, correct one of the two, and run again."
        )
        return [Notice("swapped_ports", message, advice)]
    message = (
        "The singles fit the two-photon data far better with their inputs and outputs swapped, "
        "so every estimate here is probably wrong."
    )
    advice = (
        "Check which of their ports are inputs. For a bare matrix, that is rows under [singles] in "
        "experiment.toml."
    )
    return [Notice("transposed_singles", message, advice)]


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

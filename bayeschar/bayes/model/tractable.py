"""The largest experiments of which a posterior is made."""

from bayeschar.base.limits import MAX_POSTERIOR_MODES, MAX_POSTERIOR_SCANS
from bayeschar.base.messages import InputError
from bayeschar.experiment import Experiment


def require_tractable(experiment: Experiment) -> None:
    """Memory grows as the square of the matrix's entries, and as the draws times the scans."""
    (outputs, inputs), most = experiment.block.shape, MAX_POSTERIOR_MODES
    count = len(experiment.scans) + len(experiment.visibilities)
    if outputs * inputs > most**2:
        raise InputError(
            f"A posterior of {outputs} outputs and {inputs} inputs is beyond the limit of "
            f"{most**2:,} entries, as of {most} modes. Characterize {most**2 // outputs} inputs at "
            "a time, or run the paper's procedure alone on the scans, with --methods paper."
        )
    if count > MAX_POSTERIOR_SCANS:
        raise InputError(
            f"A posterior takes at most {MAX_POSTERIOR_SCANS:,} scans and visibilities, and there "
            f"are {count:,}. Keep those with the most counts, or take some inputs at a time."
        )

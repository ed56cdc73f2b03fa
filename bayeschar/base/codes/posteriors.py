"""Warnings of the posteriors, and of the tools that use them."""

from bayeschar.base.codes.code import Code

POSTERIORS = {
    "ambiguous_sign": Code(
        "The other sign of a phase keeps some probability, and the intervals span both.",
        "Take the scan that it names, or the first that `bayeschar plan` lists.",
    ),
    "assumed_error": Code(
        "A stated γ or a power has no known error, so one was assumed.",
        "State `gamma_sd`, or repeat the readings of power.",
    ),
    "bench_flaw": Code(
        "The data show a flaw of the bench that was not stated.",
        "The error bars of `unitary`, `lossy` and `averaged` allow for it, and `free` fails. The "
        "message says how to cure or state it.",
    ),
    "doubtful_comparison": Code(
        "A result given to `compare` failed its checks, repeats another's data, or is the "
        "conjugate of another.",
        "Read that result's warnings, and compare only separate measurements.",
    ),
    "gamma_varies": Code(
        "γ differs between pairs of inputs, or from the calibration's.",
        "The posteriors allow for it. Check the polarization at each input.",
    ),
    "not_converged": Code(
        "The sampler did not converge, usually because the data leave the device wide open.",
        "Take the scans that `bayeschar plan` lists, or ask for more `--draws`.",
        failure=True,
    ),
    "not_one_device": Code(
        "The runs to be pooled differ by more than a chip moves by itself.",
        "Check that they have the same chip, setting and port numbers.",
        failure=True,
    ),
    "not_unitary": Code(
        "Losses at the ports alone do not explain the data.",
        "Quote the recommended estimate. The intervals of `unitary` do not hold.",
    ),
    "poor_approximation": Code(
        "The posterior is too far from a Gaussian for the error bars of a quick run. Or your own "
        "model favours flaws that the search hardly tried.",
        "Make a full run, without `--quick`. Give what you know of a flaw as its prior.",
        failure=True,
    ),
    "runs_disagree": Code(
        "Pooled runs differ by more than their error bars allow.",
        "The pooled error bars are widened for it. Quote `new_day` for the matrix on any one day.",
    ),
    "sampler_fallback": Code(
        "PyTensor evaluated a model, because its faster form failed or differed.",
        "Nothing is needed. The run is slower, but its result is as sound.",
    ),
    "several_modes": Code(
        "More than one device fits the data, though no sign is open.",
        "Take the scans that `bayeschar plan` lists.",
    ),
    "uncalibrated": Code(
        "γ, or the reflectivity of the calibration splitter, is not given.",
        "Add a calibration scan, or state `gamma` or `reflectivity` under `[calibration]`.",
    ),
    "unknown_size": Code(
        "Light seems to leave by ports that were not watched, and the chip's size is not stated.",
        "State `modes` under `[device]`.",
        failure=True,
    ),
}

CIRCUITS = {
    "doubtful_validation": Code(
        "The estimate or the counts given to `validate` may not support the test.",
        "Follow the message. Most often, list the patterns that had no event too.",
    ),
    "off_design": Code(
        "Some elements of the circuit are far from their design values.",
        "Their priors were widened, so the values can be quoted. Check the named elements.",
    ),
    "wrong_layout": Code(
        "No credible setting of the circuit's elements gives the data.",
        "Quote the general estimate. Check the order and the modes in `circuit.csv`.",
        failure=True,
    ),
}

PLANS = {
    "exposure_assumed": Code(
        "Events with a lost photon seem to be missing, so the exposure is less certain.",
        "List every event, also those with fewer outputs than heralds.",
    ),
    "incomplete": Code(
        "The experiment cannot be characterized yet.", "Measure what the plan lists as missing."
    ),
    "missing_delay": Code(
        "A sweep of a delay, or a step of one, is missing.",
        "Add those data if they were taken. The other scans are usable without them.",
    ),
    "multi_pair": Code(
        "The sources often emit more than one pair.", "Lower the pump power, and count for longer."
    ),
    "rough_plan": Code(
        "The plan rests on an estimate that failed its checks.",
        "Take any missing scans first. `bayeschar run` shows what is wrong.",
    ),
    "surplus_photons": Code(
        "The counts are so high that the bias from surplus photons may show.",
        "List every event, also those with no herald or no output, and keep accidentals on.",
    ),
    "systematic_limit": Code(
        "Flaws of the bench set much of an error bar, so more scans gain little.",
        "Cure the flaw that the message names.",
    ),
    "wide_window": Code(
        "The coincidence window seems to join separate pulses.",
        "Lower `window_ns`, and check the unit of the times.",
    ),
}

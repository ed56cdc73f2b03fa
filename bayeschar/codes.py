"""The one table of warning codes. `make docs` writes docs/warnings.md from it."""

from typing import NamedTuple


class Code(NamedTuple):
    """A warning's `cause` and `remedy`. A `failure` forbids quoting what it concerns."""

    cause: str
    remedy: str
    failure: bool = False


_READING = {
    "assumed_modes": Code(
        "Some ports seem unused, and the chip's size is not stated.",
        "State `modes` under `[device]`. If all ports were used, look for a dead detector.",
    ),
    "assumed_quantity": Code(
        "A spectrum does not say whether it is an intensity or an amplitude.",
        "Confirm or change the choice with the setting `quantity`.",
    ),
    "assumed_unit": Code(
        "A spectrum's axis has no unit, so the only plausible one was taken.",
        "Confirm or change it with the setting `unit`.",
    ),
    "cut_off": Code(
        "The last number of a file may be cut off.",
        "If the value is right, end the file with a new line.",
    ),
    "doubtful_rows": Code(
        "The label in a matrix's corner contradicts what `rows` says.",
        "Check whether the rows are inputs or outputs.",
    ),
    "doubtful_unit": Code(
        "Visibilities that are said to be in per cent look like fractions.",
        "Remove the setting `percent` if they are fractions.",
    ),
    "dropped_rows": Code(
        "Blank, damaged or copied rows were left out.",
        "`bayeschar check` lists them. Mend any that hold real data.",
    ),
    "fractional_counts": Code(
        "Counts are not whole numbers, but the error bars assume raw counts.",
        "For rates, name the column `rate` and set `duration_s`. For counts without their "
        "background, set `subtracted`.",
    ),
    "guessed_column": Code(
        "No header names a column, so it was chosen by its contents.",
        "If the choice is wrong, name the column yourself, as the message shows.",
    ),
    "ignored_column": Code(
        "A column that may matter was not used.",
        "Rename it if it matters, or list it under `ignore`.",
    ),
    "missing_rows": Code(
        "A repetition of the singles lacks some outputs.",
        "Add their rows if they were measured as 0.",
    ),
    "repeated_points": Code(
        "Some rows of a spectrum have the same wavelength, and were averaged.",
        "If they are different spectra, give each a file of its own.",
    ),
    "repeated_ports": Code(
        "Two different visibilities have the same ports. Both were kept.",
        "Check the ports of those rows.",
    ),
    "spectrum_cut_off": Code(
        "A spectrum ends before it has fallen to its background.",
        "Record a wider range. If the rest is an offset, give it as `dark`.",
    ),
    "spectrum_saturated": Code(
        "The top of a spectrum is clipped.", "Record it with a shorter exposure."
    ),
    "spectrum_spikes": Code(
        "Isolated spikes in a spectrum were replaced.",
        "If they are real light, record the spectrum in finer steps.",
    ),
    "subtracted_counts": Code(
        "A background of unknown size had been subtracted from the counts.",
        "If you know it, give it as `accidentals` or `dark_counts`.",
    ),
    "unread_file": Code(
        "A file that may belong to the experiment was not read.",
        "Correct its name, or list it under `ignore` at the top of `experiment.toml`.",
    ),
}

_SCANS = {
    "delay_zero": Code(
        "The zero of delay moves between scans of one pair of inputs.",
        "The fit allows for it. Check the stage for backlash, and check the scans' ports.",
    ),
    "drift": Code(
        "The baseline of a scan drifts.",
        "The fit allows for it. Check the pump, and the alignment of the delay stage.",
    ),
    "excess_noise": Code(
        "Counts scatter by more than shot noise.",
        "The error bars allow for it. A steadier source or coupling would narrow them.",
    ),
    "impossible_visibility": Code(
        "A scan needs a visibility beyond ±1.",
        "Check the stated accidentals, and whether the beam was blocked during the scan.",
    ),
    "no_dip": Code(
        "The calibration scan, or every scan of the device, shows no dip or peak.",
        "Check that the delays cover the dip, and that the photons match in polarization.",
    ),
    "outliers": Code(
        "Some points lie far from their curve, and were left out.",
        "Look for dropouts, or for a stage that had not settled.",
    ),
    "partial_dip": Code(
        "A scan misses the baseline or the tip of its dip.",
        "Scan a wider range, or in finer steps across the centre.",
    ),
    "shape_mismatch": Code(
        "The dip's shape differs from the one that the spectra give.",
        "Check that each spectrum is that of the detected photons, behind every filter.",
    ),
    "singles_vary": Code(
        "The coincidences rise or fall with the singles beside them.",
        "Steady the pump, align the stage over its whole travel, and scan again.",
    ),
    "sub_poisson": Code(
        "Counts scatter by less than shot noise.",
        "Give the raw counts, if these were averaged, smoothed or rescaled.",
    ),
    "uncertain_centre": Code(
        "It is not clear which peak of a histogram is the central one.",
        "Give its time with `--centre`.",
    ),
    "uneven_peaks": Code(
        "The side peaks of a histogram differ beyond their noise, as when a source blinks.",
        "Look at the areas with `--plot`, and decide which peaks are the right reference.",
    ),
    "unusual_shape": Code(
        "No usual shape fits the dip.",
        "Look at the residuals for a second dip or for beats. Check the spectra and the stage.",
    ),
    "width_mismatch": Code(
        "The dip's width differs from the one that the spectra give.",
        "Check the unit of the delays. A factor of two usually means a wrong `passes`.",
    ),
}

_PAPER = {
    "assumed_gamma": Code(
        "The bootstrap takes a stated γ as exact.", "State `gamma_sd`, or add a calibration scan."
    ),
    "assumed_noise": Code(
        "The visibilities have no `sigma`, so the bootstrap assumed one.",
        "Add a column `sigma`, or give the scans themselves.",
    ),
    "assumed_reflectivity": Code(
        "The reflectivity of the calibration splitter was taken as 0.5.",
        "State `reflectivity` under `[calibration]`, or add `calibration_singles.csv`.",
    ),
    "empty_scan": Code(
        "A scan has no coincidences above its accidentals.", "Count for longer on that scan."
    ),
    "gaussian_fit": Code(
        "There are no spectra, so Gaussian dips were fitted.", "Add `spectra.csv`."
    ),
    "incomplete_singles": Code(
        "Repetitions of the singles that lack an output were left out.",
        "Add the missing rows. The posteriors use those repetitions as they are.",
    ),
    "low_counts": Code(
        "A scan has so few counts that the paper's weights bias its visibility.",
        "Count for longer, or quote a posterior, which has no such bias.",
    ),
    "paper_skipped": Code(
        "The paper's procedure cannot run on these data, but another method can.",
        "If you want its bootstrap, take the scans that `bayeschar plan` lists as missing.",
    ),
    "poisson_singles": Code(
        "The singles have too few repetitions to resample, so the bootstrap drew Poisson counts.",
        "Record five or more repetitions.",
    ),
    "pooled_singles": Code(
        "Dim singles were summed over their repetitions.", "Count for longer in each repetition."
    ),
    "relabelled": Code(
        "Other ports than the first served as the reference.",
        "Nothing is needed. The result still has your own port numbers.",
    ),
    "unstable_sign": Code(
        "The scans do not settle the sign of a phase for the paper's procedure.",
        "Take the scans that the message names, or quote a posterior.",
    ),
}

_POSTERIORS = {
    "ambiguous_sign": Code(
        "The other sign of a phase keeps some probability, and the intervals span both.",
        "Take the first scans that `bayeschar plan` lists.",
    ),
    "assumed_error": Code(
        "A stated γ or a power has no known error, so one was assumed.",
        "State `gamma_sd`, or repeat the readings of power.",
    ),
    "bench_flaw": Code(
        "The data show a flaw of the bench that was not stated.",
        "The recommended error bars allow for it. The message says how to cure or state it.",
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
    "not_unitary": Code(
        "Losses at the ports alone do not explain the data.",
        "Quote the recommended estimate. The intervals of `unitary` do not hold.",
    ),
    "poor_approximation": Code(
        "The posterior is too far from a Gaussian for the error bars of a quick run.",
        "Make a full run, without `--quick`.",
        failure=True,
    ),
    "poor_fit": Code(
        "Some measurements miss their predictions by more than their errors allow.",
        "Look at the named fits in the report, check their ports, and measure them again.",
        failure=True,
    ),
    "sampler_fallback": Code(
        "PyTensor evaluated a model, because its faster form failed or differed.",
        "Nothing is needed. The run is slower, but its result is as sound.",
    ),
    "several_modes": Code(
        "More than one device fits the data, though no sign is open.",
        "Take the scans that `bayeschar plan` lists.",
    ),
    "suspect_scan": Code(
        "One or two scans contradict all the rest, and the posteriors leave them out.",
        "Check their ports against your notes, or measure them again.",
    ),
    "swapped_ports": Code(
        "Two ports seem to be swapped between the singles and the scans.",
        "Check the cables against your notes, correct one of the two, and run again.",
        failure=True,
    ),
    "transposed_singles": Code(
        "The singles seem to have their inputs and outputs swapped.",
        "Check which ports are the inputs. For a bare matrix, correct `rows` under `[singles]`.",
        failure=True,
    ),
    "uncalibrated": Code(
        "γ, or the reflectivity of the calibration splitter, is not given.",
        "Add a calibration scan, or state `gamma` or `reflectivity` under `[calibration]`.",
    ),
}

_CIRCUITS = {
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

_FRINGES = {
    "no_fringe": Code(
        "A sweep shows no fringe, and was left out.",
        "Check that both inputs were lit, in the same polarization.",
    ),
    "phase_scale": Code(
        "The phase of a sweep turns far faster or slower than stated.",
        "The fitted range is used. Check the unit of the phase, and the shifter's calibration.",
    ),
    "short_sweep": Code(
        "A sweep covers less than half a period.", "Sweep through at least one whole period."
    ),
}

_PLANS = {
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

TOPICS = {
    "Reading files": _READING,
    "Scans and histograms": _SCANS,
    "The paper's procedure": _PAPER,
    "Posteriors and checks": _POSTERIORS,
    "Circuits and many photons": _CIRCUITS,
    "Laser fringes": _FRINGES,
    "Scattershot and the planner": _PLANS,
}
CODES = {code: row for topic in TOPICS.values() for code, row in topic.items()}
FAILURES = tuple(code for code, row in CODES.items() if row.failure)
"""The codes that clear `Result.passed`, and give `bayeschar run` the exit status 3."""

"""The one table of warning codes. A new code gets a row here and in docs/warnings.md."""

from typing import NamedTuple


class Code(NamedTuple):
    """What a warning means. A `failure` forbids quoting the estimate or data that it concerns."""

    meaning: str
    failure: bool = False


CODES = {
    # Reading files
    "assumed_modes": Code("Some ports seem unused, and the chip's size is not stated"),
    "assumed_quantity": Code("A spectrum does not say whether it is an intensity or an amplitude"),
    "assumed_unit": Code("A spectrum's axis has no unit, and the only plausible one was taken"),
    "cut_off": Code("The last number of a file may be cut off"),
    "doubtful_rows": Code("A matrix's corner label contradicts the stated meaning of its rows"),
    "doubtful_unit": Code("Visibilities said to be in percent look like fractions"),
    "dropped_rows": Code("Blank, damaged or copied rows were left out"),
    "fractional_counts": Code("Counts are not whole numbers, though error bars assume raw counts"),
    "guessed_column": Code("No header names a column, so it was chosen by its contents"),
    "ignored_column": Code("A column that may matter was not used"),
    "missing_rows": Code("A repetition of the singles lacks some outputs"),
    "repeated_points": Code("Rows of a spectrum repeat a wavelength, and were averaged"),
    "repeated_ports": Code("Two different visibilities have the same ports, and both were kept"),
    "spectrum_cut_off": Code("A spectrum ends before it has fallen to its background"),
    "spectrum_saturated": Code("The top of a spectrum is clipped"),
    "spectrum_spikes": Code("Isolated spikes in a spectrum were replaced"),
    "subtracted_counts": Code("A background of unknown size had been subtracted from the counts"),
    "unread_file": Code("A file that may belong to the experiment was not read"),
    # Scans and histograms
    "delay_zero": Code("The zero of delay moves between scans of one pair of inputs"),
    "drift": Code("The baseline of a scan drifts"),
    "excess_noise": Code("Counts scatter by more than shot noise"),
    "impossible_visibility": Code("A scan needs a visibility beyond ±1"),
    "no_dip": Code("The calibration scan, or every scan of the device, shows no dip or peak"),
    "outliers": Code("Some points lie far from their curve"),
    "partial_dip": Code("A scan misses the baseline or the tip of its dip"),
    "shape_mismatch": Code("The dip's shape differs from the one that the spectra give"),
    "singles_vary": Code("The coincidences rise or fall with the singles beside them"),
    "sub_poisson": Code("Counts scatter by less than shot noise, so they may not be raw counts"),
    "uncertain_centre": Code("It is not clear which peak of a histogram is the central one"),
    "uneven_peaks": Code("The side peaks of a histogram differ beyond their noise"),
    "unusual_shape": Code("No usual shape fits the dip"),
    "width_mismatch": Code("The dip's width differs from the one that the spectra give"),
    # The paper's procedure
    "assumed_gamma": Code("The bootstrap takes a stated γ as exact"),
    "assumed_noise": Code("Visibilities have no sigma, so the bootstrap assumed one"),
    "assumed_reflectivity": Code("The calibration splitter's reflectivity was taken as 0.5"),
    "empty_scan": Code("A scan has no coincidences above its accidentals"),
    "gaussian_fit": Code("There are no spectra, so Gaussian dips were fitted"),
    "incomplete_singles": Code("Repetitions of the singles that lack an output were left out"),
    "low_counts": Code("A scan has so few counts that the paper's weights bias its visibility"),
    "paper_skipped": Code("The paper's procedure cannot run on these data, but a posterior can"),
    "poisson_singles": Code("The singles have too few repetitions to resample"),
    "pooled_singles": Code("Dim singles were summed over their repetitions"),
    "relabelled": Code("Other ports than the first served as the reference"),
    "unstable_sign": Code("The scans do not settle the sign of a phase for the paper's procedure"),
    # Posteriors and checks
    "ambiguous_sign": Code("The other sign of a phase keeps some probability"),
    "assumed_error": Code("A stated γ or a power has no known error, so one was assumed"),
    "bench_flaw": Code("The data show a flaw of the bench that was not stated"),
    "doubtful_comparison": Code("Results that `compare` was given may not be fit for it"),
    "gamma_varies": Code("γ differs between pairs of inputs, or from the calibration's"),
    "not_converged": Code("The sampler did not converge", failure=True),
    "not_unitary": Code("Losses at the ports alone do not explain the data"),
    "poor_fit": Code("Measurements miss their predictions beyond their errors", failure=True),
    "sampler_fallback": Code("A model's fast form differed or failed, so PyTensor's was used"),
    "several_modes": Code("More than one device fits the data, though no sign is open"),
    "suspect_scan": Code("A scan or two contradict all the rest, and were left out"),
    "swapped_ports": Code("Two ports seem swapped between singles and scans", failure=True),
    "transposed_singles": Code("The singles seem to have inputs and outputs swapped", failure=True),
    "uncalibrated": Code("γ, or the calibration splitter's reflectivity, is not given"),
    # Circuits and many photons
    "doubtful_validation": Code(
        "The estimate or the counts given to `validate` may not be fit for it"
    ),
    "off_design": Code("Some elements of the circuit are far from their design values"),
    "wrong_layout": Code("No setting of the circuit's elements gives the data", failure=True),
    # Laser fringes
    "no_fringe": Code("A sweep shows no fringe, and was left out"),
    "phase_scale": Code("The phase of a sweep turns far faster or slower than stated"),
    "short_sweep": Code("A sweep covers less than half a period"),
    # Scattershot and the planner
    "exposure_assumed": Code("Events with a lost photon seem to be missing"),
    "incomplete": Code("The experiment cannot be characterized yet"),
    "missing_delay": Code("A sweep of a delay, or a step of one, is missing"),
    "multi_pair": Code("The sources often emit more than one pair"),
    "rough_plan": Code("The plan rests on an estimate that failed its checks"),
    "surplus_photons": Code("The counts are so high that the bias from surplus photons may show"),
    "systematic_limit": Code(
        "Flaws of the bench set much of an error bar, so more scans gain little"
    ),
    "wide_window": Code("The coincidence window seems to join separate pulses"),
}

FAILURES = tuple(code for code, row in CODES.items() if row.failure)
"""The codes that clear `Result.passed`, and give `bayeschar run` the exit status 3."""

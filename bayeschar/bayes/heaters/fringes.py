"""The fringes that each heater leaves in the readings, or in what a fit leaves of them."""

import numpy as np

from bayeschar.bayes.heaters.chip import Heating
from bayeschar.bayes.heaters.fit import Fit
from bayeschar.bayes.heaters.readings import Misfit, Readout, Rows

SLOPES = np.arange(0, 64, 0.5)
"""The phases (rad) at full power that are tried: up to ten turns."""
_MOST_ROWS = 4000
_OUTLIER, _MOST_OUTLIERS = 0.2, 0.25  # of a row's weight and of the variance; a share of rows
_LACKING, _CLEAR = 0.3, 5.0  # a fringe counts from this share of the heater's own, and this z
_NOISE_SQUARE, _CLEAR_EXCESS = 9, 30  # of a z, below which it counts as noise; and of their sum


def waves(powers: np.ndarray, slopes: np.ndarray = SLOPES) -> np.ndarray:
    """exp(i · slope · power), shape (N, slopes)."""
    phases = np.outer(powers, slopes).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def is_inside(powers: np.ndarray) -> np.ndarray:
    """Powers (N,) at the ends of their range, where plans put many, fit any further turn too."""
    return (powers > powers.min()) & (powers < powers.max())


def spectra(rows: Rows, powers: np.ndarray) -> np.ndarray:
    """How much of the shares a sinusoid in each of `powers` (N, H) explains, (H, slopes).

    Each input and output has its own sinusoid.
    """
    found = np.zeros((powers.shape[1], len(SLOPES)))
    for heater, power in enumerate(powers.T):
        for port in np.unique(rows.inputs):
            own = np.flatnonzero((rows.inputs == port) & is_inside(power))[:_MOST_ROWS]
            if len(own) < 3:
                continue
            centred, wave = rows.shares[own] - rows.shares[own].mean(0), waves(power[own])
            wave -= wave.mean(0)
            overlap = (centred / (centred.std(0) + 1e-9)).T @ wave
            norm, skew = np.sum(abs(wave) ** 2, 0) + 1e-2, np.sum(wave**2, 0)
            explained = norm * abs(overlap) ** 2 - (skew.conj() * overlap**2).real
            found[heater] += explained.mean(0) / (norm**2 - abs(skew) ** 2)
    return found


def lacking_fringes(fit: Fit, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The heaters that leave a clear fringe in the misses; with its slope, and its phase."""
    rows, plan = rows[:_MOST_ROWS], fit.chip.plan
    sites, pulls, norms = plan.own.argmax(0), [], []
    for part in rows.chunks(8 * len(plan.own) * len(fit.chip.outputs)):
        readout = Readout(fit.state, part)
        passage, field = readout.passages[0], readout.fields[0][..., None]
        outputs = np.tile(np.eye(plan.modes, dtype=complex)[fit.chip.outputs], (len(part), 1, 1))
        through = passage.back(outputs)[..., sites]
        beat = 2 * (field - through).conj() * through
        beat *= fit.state.weights[0, part.inputs, None, None]
        weights = np.eye(len(fit.chip.outputs)) * np.ones((len(part), 1, 1))
        beat = readout.on_light(weights)[1] @ beat
        good = Misfit(readout.shares, part, fit.noise).is_good[:, None]
        pulls.append(np.einsum("no,noh->nh", good * (part.shares - readout.shares), beat))
        norms.append(good * np.sum(abs(beat) ** 2, 1) / 2)
    pull, norm, slope = np.concatenate(pulls), np.concatenate(norms).sum(0), fit.values["slope"]
    found = []
    for heater, power in enumerate(Heating(fit.state, rows.amplitudes).net.T ** 2):
        spectrum = pull[:, heater] @ waves(power, SLOPES - slope[heater])
        best = abs(spectrum).argmax()
        found.append((SLOPES[best], spectrum[best]))
    slopes, heights = np.transpose(found)
    is_large = abs(heights) > _LACKING * norm
    wrong = np.flatnonzero(is_large & (abs(heights) > _CLEAR * np.linalg.norm(pull, axis=0)))
    return wrong, slopes.real[wrong], -np.angle(heights[wrong])


def given_up(fit: Fit, rows: Rows) -> np.ndarray:
    """The heaters whose warm rows the fit often misses by far, as after a false sweep."""
    powers, misfit = rows.amplitudes**2, fit.misfit(rows)
    is_far = np.sum(misfit.miss**2, 1) > _OUTLIER * rows.shares.var(0).sum()
    is_outlier = is_far & (misfit.trust[:, 0] < _OUTLIER)
    is_warm = powers > powers.max(0) / 2
    return np.flatnonzero(is_outlier @ (1.0 * is_warm) > _MOST_OUTLIERS * is_warm.sum(0))


def scores(fit: Fit, rows: Rows, places: np.ndarray) -> np.ndarray:
    """The slopes (N, n) of each row's log-likelihood in the unknowns at these `places`."""
    found = []
    for part in rows.chunks(4 * fit.chip.size):
        readout = Readout(fit.state, part)
        on_shares = Misfit(readout.shares, part, fit.noise).slopes()[0]
        found.append(readout.slopes(on_shares[:, None])[:, 0, places])
    return np.concatenate(found)


def heated_pairs(fit: Fit, rows: Rows) -> np.ndarray:
    """The pairs (2, n) of a site and a heater whose crosstalk the fit lacks, the clearest first."""
    plan, power = fit.chip.plan, rows.amplitudes**2 - np.mean(rows.amplitudes**2, 0)
    score, z = scores(fit, rows, fit.chip.places["offset"][0]), np.zeros(plan.own.shape)
    z[plan.sites] = abs(score.T @ power) / np.sqrt(score.T**2 @ power**2 + 1e-6)
    squares = z[*plan.pairs] ** 2
    return plan.pairs[:, np.argsort(-squares)[: np.sum(squares > _NOISE_SQUARE)]]


def coupled_drives(fit: Fit, rows: Rows) -> np.ndarray:
    """The pairs (2, n) of heaters, the clearest first, whose product of drives turns some phase.

    Heat adds up, so a product shows that one's current reaches the other.
    """
    rows, places = rows[:_MOST_ROWS], fit.chip.places
    score = scores(fit, rows, np.r_[places["offset"][0], places["turn"][0]])
    drives = rows.amplitudes - rows.amplitudes.mean(0)
    score = score[:, score.std(0) > 1e-6 * score.std()]
    score = (score - score.mean(0)) / score.std(0)
    pairs = np.array(np.triu_indices(drives.shape[1], 1))
    excess = []
    for some in np.array_split(pairs, 1 + pairs.size // 1000, axis=1):
        products = drives[:, some[0]] * drives[:, some[1]]
        squares = (products.T @ score) ** 2 / (products.T**2 @ score**2 + 1e-12)
        excess.append(np.sum((squares - _NOISE_SQUARE).clip(0), 1))
    order = np.argsort(-np.concatenate(excess))
    return pairs[:, order[: np.sum(np.concatenate(excess) > _CLEAR_EXCESS)]]

"""Choosing the dip's shape by Bayesian evidence, and what the doubt about it does to V."""

from dataclasses import dataclass, replace

import numpy as np

from bayeschar.scans.curves import Curves, refine
from bayeschar.scans.noise import charged_costs, with_outliers
from bayeschar.scans.shapes import FAMILIES, Shape

_CORRECTIONS = (1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1)
# In log evidence: what it takes to doubt a measured spectrum, and to prefer a fussier shape.
_PRICE_OF_STRETCH = 6.0
_PRICE_OF_DOUBT = 4.0
_PRICE_OF_FREEDOM = 1.5
_CUSTOM = {"gaussian": 3}  # labs quote a Gaussian fit unless another shape is clearly likelier


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best fit with one shape, and that shape's posterior probability."""

    curves: Curves
    probability: float = 1.0


def choose_shape(curves: Curves, *, prefer_plain: bool = False) -> list[Candidate]:
    """The shapes that the scans allow. The first is the one to use, by default the likeliest.

    A measured spectrum stands unless the scans reject it. It is then stretched, and if that is
    not enough, it competes with the families. With `prefer_plain`, the likeliest shape in its pure
    form comes first, as long as it misses the points by less than their noise.
    """
    overlaps, fits = curves.shape.overlaps, []
    if overlaps[0] is not None:
        fit, is_enough = _from_spectrum(curves)
        if is_enough:
            return [Candidate(fit)]
        fits = [fit]
    width = float(np.median(curves.shape.widths_ps))
    fits += [_fitted(curves, Shape.of(name, overlaps, width).freed()) for name in FAMILIES]
    plain = len(fits)
    for fit in sorted(fits, key=_log_evidence)[-2:]:
        fits += _freer_fits(fit)
    evidence = np.array([_log_evidence(fit) for fit in fits])
    evidence[plain:] -= _PRICE_OF_FREEDOM
    odds = np.exp(evidence - evidence.max())
    first, names = int(odds.argmax()), np.array([fit.shape.name for fit in fits])
    by_name = [odds[names == name].sum() * _CUSTOM.get(name, 1) for name in names[:plain]]
    best_plain = int(np.argmax(by_name))
    if prefer_plain and _cost(fits[best_plain]) < 2 * _cost(fits[first]):
        first = best_plain
    order = [first, *(i for i in np.argsort(-odds) if odds[i] > 1e-3 and i != first)]
    return [Candidate(fits[i], float(odds[i] / odds[order].sum())) for i in order]


def _from_spectrum(curves: Curves) -> tuple[Curves, bool]:
    """The fit with the measured spectra, stretched if need be, and whether it is good enough."""
    stated = Shape.of("spectrum", curves.shape.overlaps)
    width = float(np.median(curves.shape.widths_ps / stated.widths_ps))
    as_stated = _fitted(curves, stated) if abs(np.log(width)) < 0.7 else None
    if as_stated is not None and _is_adequate(as_stated):
        return as_stated, True
    stretched = _fitted(curves, Shape.of("spectrum", stated.overlaps, width).freed())
    if _best_correction(stretched)[1] > _PRICE_OF_DOUBT:
        return stretched, False
    if as_stated is not None and _cost(as_stated) < _cost(stretched) + _PRICE_OF_STRETCH:
        return as_stated, True
    return stretched, True


def shape_errors(curves: Curves, candidates: list[Candidate]) -> np.ndarray:
    """Relative errors of V (S, K), one column for each independent standard normal.

    Their second moment is that of the mixture of all candidates about the chosen shape.
    """
    columns, row = [], curves.points.row
    for rank, candidate in enumerate(candidates):
        fit = candidate.curves if rank else curves
        changes = [np.zeros((0, row.size))]
        if fit.shape.free.any():
            changes.append(fit.shape_posterior().root.T @ fit.shape_derivatives)
        if rank:
            changes.append(fit.shape.curve(curves.offset, row)[0] - curves.dip[0])
        columns.append(np.sqrt(candidate.probability) * curves.depth_response(np.vstack(changes)))
    return np.hstack(columns)


def _fitted(curves: Curves, shape: Shape) -> Curves:
    """Points are outliers only under some shape, so each shape flags its own."""
    fit = refine(replace(curves, shape=shape))
    flagged = with_outliers(fit)
    return fit if flagged is fit else refine(flagged)


def _cost(curves: Curves) -> float:
    return curves.cost + float((charged_costs(curves) - curves.costs).sum())


def _log_evidence(curves: Curves) -> float:
    # A flat top with soft edges is a Gaussian, and must fit better to take its name.
    price = _PRICE_OF_FREEDOM * (curves.shape.name == "flat-top")
    return curves.shape_posterior().log_occam - _cost(curves) - price


def _is_adequate(curves: Curves) -> bool:
    """Score tests of a fixed shape, against a stretch and against corrections."""
    stretched = replace(curves, shape=curves.shape.freed())
    is_wide_enough = stretched.shape_posterior().gain < _PRICE_OF_STRETCH / 2
    return is_wide_enough and _best_correction(stretched)[1] < _PRICE_OF_DOUBT


def _best_correction(curves: Curves) -> tuple[float, float]:
    """The size of corrections that the residuals favour, and the log evidence that it gains."""
    soft = bool(curves.shape.free[1])
    opened = replace(curves, shape=curves.shape.freed(soft=soft, correction=1.0))
    evidence = []
    for size in (1e-12, *_CORRECTIONS):
        posterior = opened.shape_posterior(curves.shape.freed(soft=soft, correction=size).prior_sd)
        evidence.append(posterior.gain + posterior.log_occam)
    best = int(np.argmax(evidence[1:]))
    return _CORRECTIONS[best], evidence[best + 1] - evidence[0]


def _freer_fits(plain: Curves) -> list[Curves]:
    """The same shape softened, if it is not yet, and then with corrections."""
    rounded = plain.shape.freed(soft=True)
    fits = [_fitted(plain, rounded)] if rounded.free[1] != plain.shape.free[1] else []
    base = fits[0] if fits else plain
    size, gain = _best_correction(base)
    # Corrections of a percent stay in the running until the data exclude them.
    size = size if gain > _PRICE_OF_FREEDOM else max(size, 0.01)
    return [*fits, _fitted(base, base.shape.freed(soft=True, correction=size))]

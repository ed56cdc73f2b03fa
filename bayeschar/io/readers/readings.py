"""Readings that no chip can give, each refused by its row before it is blamed on a port."""

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.io.readers.records import Records
from bayeschar.io.tables.log import row_ranges

Masked = np.ma.MaskedArray
_NOTABLE = 0.02  # of the brightest reading; a meter's zero may wander by less
_BEYOND_NOISE = 8  # sd
_QUIET = 0.7  # the share of readings that miss by under 1 sd
_SLIP = 7  # a wrong decimal point or prefix is a factor of 10 or more; a source drifts far less
_LONE = 50  # times every other power of the chip
_REMEDY = "Check its unit and its decimal mark, and correct or remove it."


def refuse_negative(records: Records, rows: np.ndarray, is_power: bool) -> None:
    """These `rows` lie below the dark level by more than noise."""
    rows = rows[records["origin"][rows] == records["origin"][rows[0]]]
    first, dark = rows[0], records["background"][rows[0]]
    fault = f"lie below the dark level ({records['counts'][first]:g} against {dark:g})"
    remedy = "Measure the dark level again, and correct it."
    if is_power and not dark:
        fault = f"are negative (the first is {records['counts'][first]:g})"
        remedy = (
            "If the meter's zero was off, give what it reads without light as a column dark. If "
            'they are decibels, give the setting unit = "dBm".'
        )
    where = f"{records.file(first)}, {row_ranges(records['row'][rows], 8)}"
    raise InputError(f"{where}: these readings {fault}, which no light can be. {remedy}")


def refuse_lone_power(records: Records, rows: np.ndarray, factor: float = _LONE) -> None:
    """One of these `rows` is brighter than each of the others by more than the `factor`."""
    net = abs(records["counts"][rows] - records["background"][rows])
    second, top = np.argsort(net)[-2:]
    if net[top] > factor * net[second] > 0:
        raise InputError(
            f"{records.where(rows[top])}: the reading at output {records['output'][rows[top]]} is "
            f"{net[top] / net[second]:.0f} times as large as any other. {_REMEDY}"
        )


def check_singles(records: Records, place: np.ndarray, is_power: bool) -> None:
    """`place` (repetitions, n, k) is the index of each reading in the records, or −1."""
    duration = np.where(place >= 0, records["duration"][place], 0)
    seen = np.ma.masked_array(duration, duration == 0)
    net = (records["counts"] - records["background"])[place] / seen
    noise = 0 * net if is_power else np.sqrt(abs(records["counts"][place]) + 1) / seen
    if len(net) > 1:
        expected = _by_the_others(net)
        noise = np.ma.maximum(noise, np.quantile(abs(net - expected).filled(0), _QUIET))
        _refuse_slips(records, place, net, expected, noise)
    elif is_power:
        refuse_lone_power(records, place.ravel())
    error = noise.mean(0) / np.sqrt(net.count(0))
    below = -net.mean(0) > np.ma.maximum(_NOTABLE * net.mean(0).max(), _BEYOND_NOISE * error)
    if (rows := place[(below & (net < 0)).filled(False)]).size:
        refuse_negative(records, np.sort(rows), is_power)


def _by_the_others(net: Masked) -> Masked:
    """What each reading should be: a source may change between repetitions, but not its shares."""
    usual = np.ma.median(net, 0) if len(net) > 2 else net[::-1]
    bright = np.ma.masked_where(usual <= _NOTABLE * abs(usual).sum(-2)[..., None, :], usual)
    ratios = net / bright
    ties = np.ma.masked_where(ratios.count(1) % 2, np.ones(ratios[:, 0].shape))  # then it is steady
    return usual * np.ma.median(np.ma.concatenate([ratios, ties[:, None]], 1), 1)[:, None]


def _refuse_slips(
    records: Records, place: np.ndarray, net: Masked, expected: Masked, noise: Masked
) -> None:
    miss = abs(net - expected)
    high, low = np.ma.maximum(net, expected), np.ma.minimum(net, expected)
    is_notable = miss > _NOTABLE * expected.sum(1)[:, None].clip(0)
    slips = (high > _SLIP * abs(low)) & (miss > _BEYOND_NOISE * noise) & is_notable
    slips &= miss > _BEYOND_NOISE * np.ma.median(miss, 0) * (len(net) > 2)
    if not (slips := slips.filled(False)).any():
        return
    r, i, j = np.unravel_index(np.where(slips, net.data, -np.inf).argmax(), net.shape)
    others = np.delete(place[:, i, j], r)
    index, other = place[r, i, j], others.max()
    raise InputError(
        f"{records.where(index)}: input {records['input'][index]} → output "
        f"{records['output'][index]} reads {records['counts'][index]:.4g}, but "
        f"{records['counts'][other]:.4g} in another repetition ({records.where(other)}), while "
        f"the other outputs stay alike. {_REMEDY}"
    )

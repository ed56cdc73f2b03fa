"""The streaming sorter against one that looks at one tag at a time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bayeschar import InputError
from bayeschar.scattershot import tagsorter
from bayeschar.scattershot.tagsorter import Wiring, sort_tags

WIRING = Wiring(
    heralds=[3, 1, -1],
    outputs=[0, 7, 12],
    ignore=[5],
    offsets_ps={3: 40, 7: -25, 12: 300},
    window_ps=10,
    shift_ps=200,
    out_of_order_ps=60,
)


def brute_force(channels, times, wiring):
    tags = sorted(
        (t - wiring.offsets_ps.get(c, 0), c)
        for c, t in zip(channels.tolist(), times.tolist(), strict=True)
        if c not in wiring.ignore
    )

    def pattern(group):
        seen = {c for _, c in group}
        sides = wiring.heralds, wiring.outputs
        return tuple(sum(2**k for k, c in enumerate(side) if c in seen) for side in sides)

    groups = []
    for tag in tags:
        if not groups or tag[0] - groups[-1][-1][0] > wiring.window_ps:
            groups.append([])
        groups[-1].append(tag)
    shifted = Counter()
    for group in groups:
        opens = group[0][0] - wiring.shift_ps - wiring.window_ps
        closes = group[-1][0] - wiring.shift_ps + wiring.window_ps
        if pattern(group)[0] and opens >= tags[0][0]:
            shifted[pattern([tag for tag in tags if opens <= tag[0] <= closes])] += 1
    return Counter(map(pattern, groups)), shifted


@pytest.mark.parametrize("seed", range(24))
def test_agrees_exactly_with_brute_force_wherever_chunks_end(seed):
    rng = np.random.default_rng(seed)
    wiring = WIRING
    if seed % 3 == 0:
        wiring = replace(wiring, heralds=range(100, 164), outputs=range(200, 264))
    channels = rng.choice([*wiring.heralds, *wiring.outputs, 5], 600)
    gaps = rng.integers(0, rng.choice([8, 25, 100]), 600)
    times = rng.choice([-5000, 2**55]) + np.cumsum(gaps) + rng.integers(0, 61, 600)
    events, shifted = brute_force(channels, times, wiring)
    for cuts in ([], np.sort(rng.integers(0, 600, 40)), np.arange(0, 600, 1 + seed % 4)):
        result = sort_tags(
            zip(np.split(channels, cuts), np.split(times, cuts), strict=True), wiring
        )
        assert (result.events, result.shifted, result.tags) == (events, shifted, 600)


@pytest.mark.parametrize("channel", [4, -7, 2**40])
def test_an_unmapped_channel_is_named(channel):
    chunks = [(np.array([1, 1]), np.array([0, 50])), (np.array([0, channel]), np.array([60, 70]))]
    with pytest.raises(InputError, match=f"a.csv, tag 4: channel {channel} is not in the channel"):
        sort_tags(chunks, WIRING, "a.csv")


def test_disorder_beyond_the_tolerance_is_refused_across_chunks():
    chunks = [(np.array([1]), np.array([1000])), (np.array([1]), np.array([939]))]
    with pytest.raises(InputError, match=r"tag 2: it is 0\.061 ns earlier.*out_of_order_ns"):
        sort_tags(chunks, WIRING)


def test_an_endless_event_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(tagsorter, "MAX_HELD_TAGS", 1000)
    chunks = ((np.ones(100, int), 100 * k + np.arange(100)) for k in range(50))
    with pytest.raises(InputError, match="unit of the times"):
        sort_tags(chunks, WIRING)

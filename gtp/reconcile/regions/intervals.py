"""Under `dt`: where each pair is optimal, if a duplication costs x and a transfer 1 - x."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from gtp.reconcile.regions.fronts import pairs_of

Count = int | Fraction
Pair = tuple[Count, Count]
Interval = tuple[Fraction, Fraction]


def _tie(a: Pair, b: Pair) -> Fraction:
    """The x at which two pairs cost the same."""
    return Fraction(a[1] - b[1], a[1] - b[1] + b[0] - a[0])


def intervals(pairs: Sequence[Pair]) -> dict[Pair, Interval | None]:
    """For minimal pairs, by rising duplications: the x for which each is optimal, if any."""
    hull: list[Pair] = []
    for d, t in pairs:
        while len(hull) > 1:
            (d0, t0), (d1, t1) = hull[-2:]
            if (d1 - d0) * (t - t0) >= (t1 - t0) * (d - d0):
                break
            hull.pop()
        hull.append((d, t))
    ends = [Fraction(1), *(_tie(a, b) for a, b in pairwise(hull)), Fraction(0)]
    spans = {pair: (low, high) for pair, (high, low) in zip(hull, pairwise(ends), strict=True)}
    return {pair: spans.get(pair) for pair in pairs}


def summed(fronts: Sequence[Sequence[tuple[int, int]]], weights: Sequence[Fraction]) -> list[Pair]:
    """The minimal pairs of all families together, each counted `weight` times.

    Unless the weights are small and whole, there can be exponentially many. Then only those
    that are optimal on more than a point are listed.
    """
    widths = (weight * front[0][1] for front, weight in zip(fronts, weights, strict=True))
    if any(weight.denominator > 1 for weight in weights) or sum(widths) > 2_000_000:
        return _corners(fronts, weights)
    fewest, fixed = np.zeros(1, np.int64), 0
    for front, weight in zip(fronts, map(int, weights), strict=True):
        fixed += weight * front[0][0]
        if len(front) > 1:
            joined = np.full(len(fewest) + weight * front[0][1], np.iinfo(np.int64).max)
            for d, t in front:
                window = joined[weight * t :][: len(fewest)]
                np.minimum(window, fewest + weight * (d - front[0][0]), out=window)
            fewest = np.minimum.accumulate(joined)
    return [(d + fixed, t) for d, t in pairs_of(fewest)]


def _corners(fronts: Sequence[Sequence[Pair]], weights: Sequence[Fraction]) -> list[Pair]:
    """From x = 1 down to 0, each family moves on to its next pair at a tie."""
    steps: dict[Fraction, list[Count]] = defaultdict(lambda: [0, 0])
    for front, weight in zip(fronts, weights, strict=True):
        hull = [pair for pair, span in intervals(front).items() if span and weight]
        for before, after in pairwise([(0, 0), *hull]):
            step = steps[Fraction(1) if after == hull[0] else _tie(before, after)]
            step[0] += weight * (after[0] - before[0])
            step[1] += weight * (after[1] - before[1])
    corners: list[Pair] = [(0, 0)]
    for x in sorted(steps, reverse=True):
        corners.append((corners[-1][0] + steps[x][0], corners[-1][1] + steps[x][1]))
    return corners[1:] or corners

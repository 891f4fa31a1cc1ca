"""Neighbour joining on how close, in nodes, the species' genes lie in the gene trees."""

from typing import NamedTuple

import numpy as np

from gtp.jit import Array, helper, kernel, u32
from gtp.parallel import fan_out, shares, thread_count
from gtp.trees.genes import GeneTrees
from gtp.trees.polytomies import soft_nodes
from gtp.trees.shapes import MAX_PENDING, Shapes
from gtp.trees.topology import Topology, from_joins

_FAR = 1 << 30
_WEIGHT_STEPS = 1 << 20
_MEMORY = 1 << 30
_WORK, _LARGE, _FEWEST_LARGE = 2e8, 100**2, 200


class _Scratch(NamedTuple):
    local: Array  # a species' number within the family, or -1
    members: Array  # and the other way round
    nearest: Array  # by pair of local numbers
    starts: Array  # each pending subtree lists its species,
    listed: Array
    height: Array  # with the edges from its root down to their closest gene
    slot: Array


def _affordable(genes: GeneTrees) -> GeneTrees:
    """A family's work is the square of its species. Of too many large ones, a sample will do."""
    work = np.minimum(genes.shapes.sizes // 2 + 1, len(genes.species)) ** 2.0
    large = np.random.default_rng(0).permutation(np.flatnonzero(work > _LARGE))
    kept = max(_FEWEST_LARGE, int(np.searchsorted(work[large].cumsum(), _WORK)))
    return (
        genes if kept >= len(large) else genes.take(np.delete(np.arange(len(genes)), large[kept:]))
    )


def species_distances(genes: GeneTrees, jobs: int | None = None) -> Array:
    """The weighted mean, over families, of the fewest nodes between two species' genes.

    A pair that shares no family gets the largest distance of any pair that does.
    """
    genes = _affordable(genes)
    n, shapes = len(genes.species), genes.shapes
    # Whole weights make the sums exact, and so the same for any number of threads.
    weights = np.ceil(genes.weights / (genes.weights.max() or 1) * _WEIGHT_STEPS).astype(np.int64)
    leaves = shapes.largest // 2 + 1
    most = min(n, leaves)
    soft = soft_nodes(shapes) if genes.polytomies.any() else np.zeros(len(shapes.gap), bool)

    def run(share: tuple[int, int]) -> Array:
        scratch = _Scratch(
            np.full(n, -1, np.int32), np.empty(most, np.int32), np.empty((most, most), np.int32),
            np.zeros(MAX_PENDING + 1, np.int64), np.empty(leaves, np.int32),
            np.empty(leaves, np.int32), np.full(most, -1, np.int32),
        )  # fmt: skip
        sums = np.zeros((n, n, 2), np.int64)
        _sum_distances(shapes, genes.rooted, soft, weights, *share, scratch, sums)
        return sums

    threads = max(1, min(thread_count(jobs), _MEMORY // (20 * n * n)))
    sums, *others = fan_out(run, shares(shapes.offsets, threads), threads)
    while others:
        sums += others.pop()
    shared = sums[..., 1] + sums[..., 1].T
    distances = (sums[..., 0] + sums[..., 0].T) / np.maximum(shared, 1)
    distances[shared == 0] = distances.max()
    np.fill_diagonal(distances, 0)
    return distances


@kernel
def _sum_distances(
    shapes: Shapes, rooted: Array, soft: Array, weights: Array,
    start: int, stop: int, s: _Scratch, sums: Array,
) -> None:  # fmt: skip
    """Add (weight * distance, weight) for each pair of species, in one of its two cells."""
    for family in range(start, stop):
        first, end = shapes.offsets[family], shapes.offsets[family + 1]
        known, waiting = 0, 0
        for node in range(first, end):
            species = shapes.species[node]
            if species < 0:
                waiting -= 1
                # A polytomy is one node, and the binary root of an unrooted family is none.
                wide = soft[node - 1] or soft[node - shapes.gap[node]]
                _join(s, waiting, int(rooted[family] or node < end - 1 or wide), 1 - soft[node])
                continue
            if s.local[species] < 0:
                s.local[species], s.members[known] = known, species
                for other in range(known):
                    s.nearest[known, other] = _FAR
                known += 1
            at = s.starts[waiting]
            s.listed[at], s.height[at] = s.local[species], 0
            waiting += 1
            s.starts[waiting] = at + 1
        for i in range(known):
            s.local[s.members[i]] = -1
            row = sums[s.members[i]]
            for j in range(i):
                row[u32(s.members[j]), 0] += weights[family] * s.nearest[i, j]
                row[u32(s.members[j]), 1] += weights[family]


@helper
def _join(s: _Scratch, second: int, between: int, step: int) -> None:
    """Measure across the last two pending subtrees, then merge their lists."""
    start, middle, end = s.starts[second - 1], s.starts[second], s.starts[second + 1]
    for j in range(middle, end):
        b, below = s.listed[j], s.height[j] + between
        for i in range(u32(start), u32(middle)):
            high, low = u32(max(s.listed[i], b)), u32(min(s.listed[i], b))
            s.nearest[high, low] = min(s.nearest[high, low], s.height[i] + below)
    size = start
    for i in range(start, end):
        slot = s.slot[s.listed[i]]
        if slot < 0:
            s.slot[s.listed[i]] = size
            s.listed[size], s.height[size] = s.listed[i], s.height[i] + step
            size += 1
        else:
            s.height[slot] = min(s.height[slot], s.height[i] + step)
    for i in range(start, size):
        s.slot[s.listed[i]] = -1
    s.starts[second] = size


def neighbour_joining(distances: Array) -> Topology:
    """Saitou and Nei's tree, in O(n^3), rooted at its last join. Overwrites `distances`."""
    n = len(distances)
    joins = np.empty((n - 1, 2), np.int32)
    _neighbour_joining(distances, distances.sum(axis=1), np.arange(n), joins)
    return from_joins(n, joins)


@kernel
def _neighbour_joining(d: Array, sums: Array, node: Array, joins: Array) -> None:
    """The subtrees not yet joined are always the first `active` rows."""
    n = len(node)
    for active in range(n, 1, -1):
        lowest, a, b = np.inf, 0, 1
        for j in range(1, active):
            for i in range(j):
                criterion = (active - 2) * d[j, i] - sums[i] - sums[j]
                if criterion < lowest:
                    lowest, a, b = criterion, i, j
        joins[n - active, 0], joins[n - active, 1] = node[a], node[b]
        apart, last = d[a, b], active - 1
        node[a], sums[a] = 2 * n - active, 0.0
        for k in range(active):
            if k != a and k != b:
                joined = (d[a, k] + d[b, k] - apart) / 2
                sums[k] += joined - d[a, k] - d[b, k]
                sums[a] += joined
                d[a, k] = d[k, a] = joined
        node[b], sums[b] = node[last], sums[last]
        for k in range(last):
            d[b, k] = d[k, b] = d[last, k]

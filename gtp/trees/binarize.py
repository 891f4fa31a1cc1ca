"""Turn trees as written into binary ones: drop unary nodes and resolve polytomies."""

import numpy as np

from gtp.jit import Array, helper, i64, kernel
from gtp.parallel import fan_out, shares
from gtp.trees.forest import Forest, offsets_of
from gtp.trees.shapes import Draft, Shapes, emit, new_draft, new_shapes, set_node

_SPECIES_SHIFT = 40
_HASH_MASK = (1 << _SPECIES_SHIFT) - 1


def binarize(forest: Forest, species: Array, jobs: int | None = 1) -> tuple[Shapes, Array, Array]:
    """The binary trees, the number of children of each root, and the polytomies below it.

    A polytomy becomes a ladder of its children, sorted by their first species and then by
    their content, so the order in which they were written does not matter.
    """
    leaves = np.diff(offsets_of(forest.degree == 0)[forest.offsets])
    out = new_shapes(2 * leaves - 1)
    root_degree, polytomies = np.zeros((2, len(leaves)), np.int32)
    largest = out.largest

    def run(share: tuple[int, int]) -> None:
        _binarize(
            forest.offsets, forest.degree, species, *share,
            np.empty(largest, np.int32), np.empty(largest, np.int64), new_draft(largest),
            out, root_degree, polytomies,
        )  # fmt: skip

    fan_out(run, shares(forest.offsets, jobs), jobs)
    return out, root_degree, polytomies


@kernel
def _binarize(
    offsets: Array, degree: Array, species: Array, start: int, stop: int,
    pending: Array, key: Array, draft: Draft,
    out: Shapes, root_degree: Array, polytomies: Array,
) -> None:  # fmt: skip
    for tree in range(start, stop):
        made, waiting = 0, 0
        for node in range(offsets[tree], offsets[tree + 1]):
            children = degree[node]
            if children == 1:
                continue
            waiting -= children
            if children == 0:
                set_node(draft, made, -1, -1, species[node], node)
                key[made] = (species[node] << _SPECIES_SHIFT) + species[node]
                made += 1
            else:
                polytomies[tree] += root_degree[tree] > 2
                root_degree[tree] = children
                if children > 2:
                    _sort_by_key(pending[waiting : waiting + children], key)
                ladder = i64(pending[waiting])
                for i in range(1, children):
                    rung = i64(pending[waiting + i])
                    set_node(draft, made, ladder, rung, -1, node if i == children - 1 else -1)
                    key[made] = _joined_key(key[ladder], key[rung])
                    ladder = made
                    made += 1
            pending[waiting] = made - 1
            waiting += 1
        emit(draft, made - 1, out, tree)


@helper
def _joined_key(a: int, b: int) -> int:
    """A subtree's sort key: its least species, then a hash that ignores the order of children."""
    low, high = min(a, b), max(a, b)
    mixed = (low & _HASH_MASK) * 1_000_003 + (high & _HASH_MASK) * 786_433 + 12_345
    return (low & ~_HASH_MASK) + ((mixed ^ (mixed >> 21) ^ (mixed << 1)) & _HASH_MASK)


@helper
def _sort_by_key(items: Array, key: Array) -> None:
    """Shell sort: short, in place, and quick enough for a star of a million leaves."""
    step = len(items)
    while step > 1:
        step = max(1, step * 5 // 11)
        for i in range(step, len(items)):
            item, at = items[i], i
            while at >= step and key[items[at - step]] > key[item]:
                items[at] = items[at - step]
                at -= step
            items[at] = item

"""A family's rooted subtrees: those that it has as written, or under any root."""

from typing import NamedTuple

import numpy as np

from gtp.jit import Array
from gtp.trees.genes import GeneTrees


class Subtrees(NamedTuple):
    """Each comes after its two parts. An unrooted family of m nodes has fewer than 3m."""

    parts: Array  # -1 for a leaf
    species: Array
    source: Array  # the family's node at its top; every root counts as the written root
    edge: Array  # for a whole family, the node above which it is rooted; else -1


def subtrees_of(genes: GeneTrees, family: int) -> Subtrees:
    own = slice(*genes.shapes.offsets[family : family + 2])
    gaps, species = genes.shapes.gap[own].tolist(), genes.shapes.species[own].tolist()
    root = len(gaps) - 1
    rows: list[tuple[int, ...]] = [
        (node - gap, node - 1, -1, node, -1) if gap else (-1, -1, species[node], node, -1)
        for node, gap in enumerate(gaps)
    ]
    rows[root] = (*rows[root][:4], root)
    if not genes.rooted[family] and root:
        left, right = rows[root][:2]
        rest = {left: right, right: left}  # the subtree that a node's branch leads up to
        for node in range(root - 1, 0, -1):
            for child, other in (rows[node][:2], rows[node][1::-1]) if gaps[node] else ():
                rest[child] = len(rows)
                rows += (other, rest[node], -1, node, -1), (child, rest[child], -1, root, child)
    table = np.array(rows, np.int64)
    return Subtrees(table[:, :2].copy(), *table[:, 2:].T.copy())

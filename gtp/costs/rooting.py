"""Each family's cheapest roots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtp.costs.models import Model
from gtp.trees.genes import GeneTrees
from gtp.trees.species import SpeciesTree


class Roots(NamedTuple):
    cost: float  # not weighted
    edges: list[int]  # the nodes above which they lie; the one that scoring uses comes first


def cheapest_roots(
    model: Model, genes: GeneTrees, species: SpeciesTree, jobs: int | None
) -> Iterator[Roots]:
    """The root as written goes by the root's own number, not by its children's."""
    cost = model.cost(genes.numbered_as(species.species), jobs)
    tree, shapes = species.topology(), genes.shapes
    costs = cost.root_costs(tree)
    for family, first in enumerate(cost.cheapest_edges(tree).tolist()):
        own = costs[shapes.offsets[family] : shapes.offsets[family + 1]]
        root, gap = len(own) - 1, shapes.gap[shapes.offsets[family + 1] - 1]
        tied = np.flatnonzero(own <= own[first] * (1 + 1e-13)).tolist()
        others = [edge for edge in reversed(tied) if edge not in (first, root - 1, root - gap)]
        yield Roots(float(own[first]), [first, *others])

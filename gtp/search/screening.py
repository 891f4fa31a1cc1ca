"""Reject a poor tree after scoring only some of the families."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gtp.costs.protocol import Cost
from gtp.jit import Array
from gtp.trees.topology import Topology

_STAGE_ENDS = 1 / 32, 1 / 8, 1 / 3  # as shares of the families
_FEWEST_FAMILIES = 40
_FEWEST_CELLS = 100_000  # (gene nodes * species) below which a stage costs more than it saves
_STANDARD_ERRORS = 3.0


class Verdict(NamedTuple):
    change: float  # inf if the tree was rejected early
    hopeless: bool  # rejected by the very first families


class Screen:
    """The families in a fixed random order, cut into ever larger stages."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost

    @cached_property
    def _stages(self) -> list[Cost]:
        genes = self._cost.genes
        cells = len(genes.shapes.gap) * len(genes.species)
        ends = [
            round(share * len(genes))
            for share in _STAGE_ENDS
            if share * len(genes) >= _FEWEST_FAMILIES and share * cells >= _FEWEST_CELLS
        ]
        if not ends or not self._cost.by_family:
            return [self._cost]
        order = np.random.default_rng(0).permutation(len(genes))
        return [self._cost.over(genes.take(np.sort(part))) for part in np.split(order, ends)]

    def baseline(self, tree: Topology) -> list[Array]:
        return [_shares(stage, tree) for stage in self._stages]

    def judge(self, tree: Topology, baseline: list[Array]) -> Verdict:
        """How much dearer `tree` is than the baseline's, unless a sample shows that it is.

        If it is no dearer in all, a sample's sum of differences is seldom more than three
        times the root of their sum of squares, shrunk as the sample nears the whole.
        """
        change, squares, left = 0.0, 0.0, 1.0
        for number, (stage, before) in enumerate(zip(self._stages, baseline, strict=True)):
            if number and change > _STANDARD_ERRORS * (squares * left) ** 0.5:
                return Verdict(np.inf, number == 1)
            differences = _shares(stage, tree) - before
            change += float(differences.sum())
            squares += float((differences * differences).sum())
            left -= len(before) / len(self._cost.genes)
        return Verdict(change, False)


def _shares(cost: Cost, tree: Topology) -> Array:
    if cost.by_family:
        return cost.family_costs(tree) * cost.genes.weights
    return np.array([cost.total(tree)])

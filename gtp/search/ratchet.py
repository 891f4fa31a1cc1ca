"""The ratchet: climb on a small sample of families, then on all, and keep what is no worse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtp.jit import Array
from gtp.moves.spr import random_regraft
from gtp.parallel import fan_out
from gtp.search.climbers import Climber
from gtp.search.control import Candidate, Progress, cheaper
from gtp.search.fusion import fuse
from gtp.trees.genes import GeneTrees
from gtp.trees.topology import displaced

#: Climbs that start from the same tree. It is fixed so that results do not depend on `jobs`.
ROUND = 4
# The share of the tree that a sample should displace. Much less, and the climb falls straight
# back; much more, and it starts from scratch. The sample's size is steered towards it.
_DISTURBANCE = 0.42


def default_patience(genes: GeneTrees) -> int:
    """How many climbs in a row may fail to improve before the search ends.

    More species leave more room for local optima. Few genes for each species make a rugged
    landscape, and climbs that cost next to nothing.
    """
    species = len(genes.species)
    return round(6 + 4 * math.log2(species) + min(150, 450 * species / genes.leaves))


@dataclass
class Ratchet:
    """The state of a search between rounds. Each round draws from its own random streams."""

    climber: Climber
    seed: int
    patience: int
    best: Candidate
    climbs: int = 0
    stale: int = 0  # climbs since the best cost was found
    hits: int = 0  # climbs that ended at the best cost
    sample: float = 1.0  # families in a typical sample
    polished: bool = False

    def run(self) -> None:
        if not self.climbs:
            self._report()
            self._record([self.climber.climb(self.best.tree, self._rng(0))])
            self.stale, self.sample = 0, math.sqrt(len(self._families) / 2)
        while not (self._exhausted() and self.polished):
            self._report()
            if self._exhausted():
                self._accept(self.climber.polish(self.best.tree, self._rng(self.climbs, 1)))
                self.polished = True
            else:
                self._round()

    def _exhausted(self) -> bool:
        """A climb that returns to the best cost is evidence for it, and counts double."""
        return self.stale + max(0, self.hits - 1) >= self.patience or self.best.cost == 0

    def _report(self) -> None:
        left = max(0, self.patience - self.stale - max(0, self.hits - 1))
        self.climber.settings.control.report(
            Progress(self.climbs, self.climbs + left, self.best.cost)
        )

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1, *stream])

    def _round(self) -> None:
        numbers = range(self.climbs, self.climbs + min(ROUND, self.patience - self.stale))
        ends, shaken = zip(*fan_out(self._step, numbers, self.climber.settings.jobs), strict=True)
        factor = np.clip(2 ** (8 * (np.mean(shaken) - _DISTURBANCE)), 1 / 4, 4)
        self.sample = float(np.clip(self.sample * factor, 1, max(1, len(self._families) / 2)))
        self._record(ends)

    def _step(self, number: int) -> tuple[Candidate, float]:
        """One climb, and the share of the tree that its sample displaced."""
        rng, cost, best = self._rng(number), self.climber.cost, self.best.tree
        size = min(len(self._families), max(1, round(self.sample * 2 ** rng.uniform(-1, 1))))
        sample = cost.genes.take(np.sort(rng.choice(self._families, size, replace=False)))
        tree = self.climber.over(sample).shake(best, rng)
        present = np.count_nonzero(np.bincount(sample.shapes.species + 1)[1:])
        shaken = np.count_nonzero(displaced(tree, best)) / (2 * present - 1)
        if not shaken:  # the families agree, and still this may be a local optimum
            for _ in range(3):
                tree = random_regraft(tree, rng)
        return self.climber.recover(tree, best, rng), shaken

    @property
    def _families(self) -> Array:
        return np.flatnonzero(self.climber.cost.genes.weights)

    def _record(self, ends: Sequence[Candidate]) -> None:
        for end in ends:
            self.climbs += 1
            self.stale += 1
            self._accept(end)
            self.hits += not cheaper(self.best.cost, end.cost)
        cost, control, jobs = (
            self.climber.cost,
            self.climber.settings.control,
            self.climber.settings.jobs,
        )
        fused = fuse(cost, self.best, [end.tree for end in ends], control, jobs)
        if fused is not self.best:
            self._accept(fused)
            self.hits = 1

    def _accept(self, candidate: Candidate) -> None:
        if cheaper(candidate.cost, self.best.cost):
            self.stale, self.hits = 0, 0
        if not cheaper(self.best.cost, candidate.cost):
            self.polished &= candidate.tree.key() == self.best.tree.key()
            self.best = candidate
            self.climber.settings.control.offer(self.climber.cost, candidate)

"""The ratchet: climb on a small sample of families, then on all, and keep what is no worse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gtp.moves.spr import random_regraft
from gtp.search.climbers import Climber
from gtp.search.control import MAX_TIES, Candidate, Progress, cheaper
from gtp.search.fusion import fuse
from gtp.trees.genes import GeneTrees
from gtp.trees.topology import Topology, displaced
from gtp.workers import Workers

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
class State:
    """All that a search carries from round to round."""

    best: Candidate
    climbs: int = 0
    stale: int = 0  # climbs since the best cost was found
    hits: int = 0  # climbs that ended at the best cost
    sample: float = 1.0  # families in a typical sample
    polished: bool = False
    ties: list[Topology] = field(default_factory=list)  # earlier trees of the best cost
    ends: list[float] = field(default_factory=list)  # the cost at which each climb ended


class _Task(NamedTuple):
    seed: int
    number: int
    best: Topology
    sample: float


def _rng(seed: int, *stream: int) -> np.random.Generator:
    return np.random.default_rng([seed, 1, *stream])


def _step(climber: Climber, task: _Task) -> tuple[Candidate, float]:
    """One climb, and the share of the tree that its sample displaced."""
    rng, genes, best = _rng(task.seed, task.number), climber.cost.genes, task.best
    families = np.flatnonzero(genes.weights)
    size = min(len(families), max(1, round(task.sample * 2 ** rng.uniform(-1, 1))))
    sample = genes.take(np.sort(rng.choice(families, size, replace=False)))
    tree = climber.over(sample).shake(best, rng) if climber.cost.uses_families else best
    present = np.count_nonzero(np.bincount(sample.shapes.species + 1)[1:])
    shaken = np.count_nonzero(displaced(tree, best)) / (2 * present - 1)
    for _ in range(0 if shaken else 3):  # the families agree, and still this may be a local optimum
        tree = moved if climber.settings.allows(moved := random_regraft(tree, rng)) else tree
    return climber.recover(tree, best, rng), shaken


@dataclass
class Ratchet:
    """Each climb has its own random stream, and `state` changes only when a round is complete."""

    climber: Climber
    workers: Workers
    seed: int
    patience: int
    state: State

    def run(self) -> None:
        climber, state = self.climber, self.state
        if not state.climbs:
            self._report()
            self._record([climber.climb(state.best.tree, _rng(self.seed, 0))])
            state.stale, state.sample = 0, math.sqrt(self._families / 2)
        while not (self._left() == 0 and state.polished):
            self._report()
            if self._left():
                self._round()
            else:
                self._accept(climber.polish(state.best.tree, _rng(self.seed, state.climbs, 1)))
                state.polished = True
        self._report()

    def _left(self) -> int:
        """A climb that returns to the best cost is evidence for it, and counts double."""
        state = self.state
        if state.best.cost == 0 and self.climber.cost.by_family:
            return 0
        return max(0, self.patience - state.stale - max(0, state.hits - 1))

    def _report(self) -> None:
        climbs, cost = self.state.climbs, self.state.best.cost
        self.climber.settings.control.report(
            Progress("climbs", climbs, climbs + self._left(), cost)
        )

    def _round(self) -> None:
        state, found = self.state, {}
        numbers = range(state.climbs, state.climbs + min(ROUND, self.patience - state.stale))
        tasks = [_Task(self.seed, number, state.best.tree, state.sample) for number in numbers]

        def done(task: _Task, result: tuple[Candidate, float]) -> None:
            found[task.number] = result

        self.workers.each(_step, self.climber, tasks, done, self.climber.settings.control.check)
        ends, shaken = zip(*map(found.__getitem__, numbers), strict=True)
        self._record(ends)
        factor = np.clip(2 ** (8 * (np.mean(shaken) - _DISTURBANCE)), 1 / 4, 4)
        state.sample = float(np.clip(state.sample * factor, 1, max(1, self._families / 2)))

    @property
    def _families(self) -> int:
        return int(np.count_nonzero(self.climber.cost.genes.weights))

    def _record(self, ends: Sequence[Candidate]) -> None:
        state, settings, best = self.state, self.climber.settings, self.state.best
        for end in ends:
            best = best if cheaper(best.cost, end.cost) else end
        settings.control.offer(self.climber.cost, best)
        fused = fuse(
            self.climber.cost, best, [end.tree for end in ends], settings.control, settings.jobs
        )
        for end in ends:
            state.climbs += 1
            state.stale += 1
            state.ends.append(end.cost)
            self._accept(end)
            state.hits += not cheaper(state.best.cost, end.cost)
        if fused is not best:
            self._accept(fused)
            state.hits = 1

    def _accept(self, candidate: Candidate) -> None:
        state = self.state
        if cheaper(state.best.cost, candidate.cost):
            return
        is_new = candidate.tree.key() != state.best.tree.key()
        if cheaper(candidate.cost, state.best.cost):
            state.stale, state.hits, state.ties = 0, 0, []
        elif is_new and len(state.ties) < MAX_TIES:
            state.ties.append(state.best.tree)
        state.polished &= not is_new
        state.best = candidate
        self.climber.settings.control.offer(self.climber.cost, candidate)

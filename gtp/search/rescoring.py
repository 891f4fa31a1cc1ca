"""Hill climbing on a cost that can only score whole trees, so that evaluations are dear.

Near regrafts come first, and a sample of the families may reject a move. Only the exact cost
accepts one.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from gtp.costs.protocol import Cost
from gtp.jit import Array
from gtp.moves.spr import regraft_targets, regrafted, uncle
from gtp.moves.tbr import rerooted, root_edges, turns_to
from gtp.parallel import fan_out
from gtp.search.control import Candidate, Settings, cheaper
from gtp.search.neighbours import nni_costs
from gtp.search.roots import NEAR_ROOTS, best_root
from gtp.search.screening import Screen
from gtp.trees.genes import GeneTrees
from gtp.trees.topology import Topology, displaced

_RECOVERY_RADIUS = 2
_SCREENED_RADIUS = 6
_BATCH = 32  # trees that are scored side by side
_THREAD_CELLS = 1_000_000  # (gene nodes * species) below which threads only contend for Python


class _Position:
    """The tree that a climb is at."""

    def __init__(self, cost: Cost, screen: Screen, tree: Topology) -> None:
        self._screen = screen
        self.move_to(Candidate(tree, cost.total(tree)))

    def move_to(self, now: Candidate) -> None:
        self.now, self.tree = now, now.tree
        self.baseline = self._screen.baseline(now.tree)


class RescoringClimber:
    effort = 0.5

    def __init__(self, cost: Cost, settings: Settings) -> None:
        self.cost, self.settings = cost, settings
        self._screen = Screen(cost)
        cells = len(cost.genes.shapes.gap) * len(cost.genes.species)
        self._jobs = settings.jobs if cells >= _THREAD_CELLS else 1
        self._side_by_side = settings._replace(jobs=self._jobs)

    def over(self, genes: GeneTrees) -> "RescoringClimber":
        return RescoringClimber(self.cost.over(genes), self.settings)

    def climb(self, tree: Topology, rng: np.random.Generator) -> Candidate:
        at = _Position(self.cost, self._screen, tree)
        for radius in 1, _SCREENED_RADIUS:
            self._descend(at, np.ones(len(tree.parent), bool), radius, rng)
            while self._reroot(at, NEAR_ROOTS):
                self._descend(at, np.ones(len(tree.parent), bool), 1, rng)
        return at.now

    def shake(self, tree: Topology, rng: np.random.Generator) -> Topology:
        at = _Position(self.cost, self._screen, tree)
        for pruned in rng.permutation(len(tree.parent)).tolist():
            self._try_prune(at, pruned, 1)
        return at.tree

    def recover(self, tree: Topology, optimum: Topology, rng: np.random.Generator) -> Candidate:
        at = _Position(self.cost, self._screen, tree)
        for radius in 1, _RECOVERY_RADIUS:
            self._descend(at, displaced(at.tree, optimum), radius, rng)
        return at.now

    def polish(self, tree: Topology, rng: np.random.Generator) -> Candidate:
        """End where no other root is cheaper, nor any move within the radius, scored in full."""
        at = _Position(self.cost, self._screen, tree)
        while True:
            self._descend(at, np.ones(len(tree.parent), bool), _SCREENED_RADIUS, rng)
            if not (self._reroot(at, None) or self._first_gain(at, self._neighbours(at.tree))):
                return at.now

    def nni_costs(self, now: Candidate) -> dict[int, float]:
        return nni_costs(self.cost, now.tree, self._side_by_side)

    def placements(self, tree: Topology, leaf: int) -> Array:
        targets = [tree.sibling(leaf), *itertools.chain(*regraft_targets(tree, leaf))]
        costs = fan_out(lambda x: self._total(regrafted(tree, leaf, x)), targets, self._jobs)
        changes = np.full(len(tree.parent), np.inf)
        changes[targets] = np.array(costs) - costs[0]
        return changes

    def _total(self, tree: Topology) -> float:
        self.settings.control.check()
        return self.cost.total(tree)

    def _accept(self, at: _Position, candidate: Candidate) -> bool:
        if gains := cheaper(candidate.cost, at.now.cost):
            at.move_to(candidate)
            self.settings.control.offer(self.cost, candidate)
        return gains

    def _reroot(self, at: _Position, reach: int | None) -> bool:
        return self._accept(at, best_root(self.cost, at.now, self._side_by_side, reach))

    def _descend(self, at: _Position, awake: Array, radius: int, rng: np.random.Generator) -> None:
        """Try the prunes that are awake. A move wakes the nodes around it."""
        while awake.any():
            for pruned in rng.permutation(np.flatnonzero(awake)).tolist():
                awake[pruned], before = False, at.tree
                if self._try_prune(at, pruned, radius):
                    awake |= displaced(at.tree, before)

    def _try_prune(self, at: _Position, pruned: int, radius: int) -> bool:
        """Go outwards ring by ring, until a regraft gains or a whole ring is hopeless."""
        judge = functools.partial(self._screen.judge, baseline=at.baseline)
        for distance, ring in enumerate(self._rings(at.tree, pruned, radius), 1):
            self.settings.control.check()
            trees = [regrafted(at.tree, pruned, target) for target in ring]
            trees = list(filter(self.settings.allows, trees))
            verdicts = fan_out(judge, trees, self._jobs)
            if trees and min(verdicts).change < 0:
                best = trees[verdicts.index(min(verdicts))]
                if self._accept(at, Candidate(best, self.cost.total(best))):
                    return True
            if distance > 1 and all(verdict.hopeless for verdict in verdicts):
                break
        return False

    def _rings(self, tree: Topology, pruned: int, radius: int | None) -> Iterator[list[int]]:
        """Targets by distance. The nearest are NNIs, so all but one belong to other prunes."""
        target = uncle(tree, pruned)
        yield [] if target is None else [target]
        if self.settings.moves != "nni" and radius != 1:
            yield from regraft_targets(tree, pruned, radius)[1:]

    def _neighbours(self, tree: Topology) -> Iterator[Topology]:
        """Every move within the radius. A TBR move's turns and its regraft share the radius."""
        radius = self.settings.radius
        for pruned in tree.preorder()[1:]:
            for target in itertools.chain(*self._rings(tree, pruned, radius)):
                yield regrafted(tree, pruned, target)
        for top in tree.preorder()[1:] if self.settings.moves == "tbr" else ():
            rings = regraft_targets(tree, top, radius)
            for edge in root_edges(tree, top, radius):
                yield (turned := rerooted(tree, top, edge))
                left = None if radius is None else radius - len(turns_to(tree, top, edge))
                for target in itertools.chain(*rings[:left]):
                    yield regrafted(turned, top, target)

    def _first_gain(self, at: _Position, trees: Iterable[Topology]) -> bool:
        trees = filter(self.settings.allows, trees)
        while batch := list(itertools.islice(trees, _BATCH)):
            scored = map(Candidate, batch, fan_out(self._total, batch, self._jobs))
            if self._accept(at, min(scored, key=lambda candidate: candidate.cost)):
                return True
        return False

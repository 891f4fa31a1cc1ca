"""The costs that follow from the LCA mapping: `dl`, `dup` and `dc`."""

import numpy as np

from gtp.costs import counters
from gtp.costs.families import EDGE, PATH, SPECIATIONS, SPECIES, Prices, count_families
from gtp.costs.models import Model
from gtp.costs.table import Groups, Table, build_table, table_cost
from gtp.jit import Array
from gtp.trees.genes import GeneTrees
from gtp.trees.lca import build_index
from gtp.trees.shapes import reroot
from gtp.trees.topology import Topology


class MappingCost:
    """A `WalkableCost`. All three models weigh the same two counts; see `families`."""

    def __init__(self, genes: GeneTrees, model: Model, jobs: int | None = None) -> None:
        self.genes, self.model, self.jobs = genes, model, jobs
        if model.name == "dc":
            self.prices = Prices(1.0, 0.0, trimmed=True, from_origin=False)
        else:
            self.prices = Prices(
                path=model.loss,
                speciation=-model.duplication - 2 * model.loss,
                trimmed=model.losses == "trimmed",
                from_origin=model.losses == "origin",
            )
        self._rooted, self._written_roots = genes.rooted.all(), genes.shapes.sizes - 1
        inner_nodes = float((genes.weights * (genes.shapes.sizes // 2)).sum())
        self._all_duplications = model.duplication * inner_nodes
        self.tolerance = 1e-11 * (self.prices.path - self.prices.speciation) * inner_nodes
        self._last: tuple[Array, tuple[Table, Groups]] | None = None

    def over(self, genes: GeneTrees) -> "MappingCost":
        return MappingCost(genes, self.model, self.jobs)

    def event_counts(self, tree: Topology) -> dict[str, Array]:
        counts = self._counts(tree)
        if self.model.name == "dc":
            return {"extra_lineages": counts[:, PATH] - 2 * (counts[:, SPECIES] - 1)}
        events = {"duplications": self.genes.shapes.sizes // 2 - counts[:, SPECIATIONS]}
        if self.model.name == "dl":
            events["losses"] = counts[:, PATH] - 2 * counts[:, SPECIATIONS]
        return events

    def family_costs(self, tree: Topology) -> Array:
        return self.model.price(self.event_counts(tree))

    def total(self, tree: Topology) -> float:
        if not self._rooted or self.prices.trimmed:
            return float((self.family_costs(tree) * self.genes.weights).sum())
        table, _ = self.tables(self._written_roots)
        mapping = np.empty(len(table.parts), np.uint32)
        cost = self._all_duplications + table_cost(table, build_index(tree), mapping)
        return cost if cost > self.tolerance else 0.0

    def walker(self, tree: Topology) -> "CounterWalker":
        return CounterWalker(self, tree)

    def root_costs(self, tree: Topology) -> Array:
        genes, shapes = self.genes, self.genes.shapes
        changes = np.full(len(shapes.gap), np.inf)
        changes[shapes.offsets[1:] - 1] = 0
        count_families(shapes, genes.rooted, tree, self.prices, self.jobs, changes)
        least = np.minimum.reduceat(changes, shapes.offsets[:-1])
        cheapest = np.repeat(self.family_costs(tree), shapes.sizes)
        return cheapest + (changes - np.repeat(least, shapes.sizes))

    def cheapest_edges(self, tree: Topology) -> Array:
        if self._rooted:
            return self._written_roots
        return np.ascontiguousarray(self._counts(tree)[:, EDGE])

    def tables(self, edges: Array) -> tuple[Table, Groups]:
        """The table for these roots. The latest is kept, so rooted families are merged once."""
        genes, last = self.genes, self._last
        if last is None or not np.array_equal(last[0], edges):
            shapes = genes.shapes if self._rooted else reroot(genes.shapes, edges, self.jobs)
            tables = build_table(shapes, genes.weights, len(genes.species), self.prices)
            last = self._last = edges, tables
        return last[1]

    def _counts(self, tree: Topology) -> Array:
        return count_families(self.genes.shapes, self.genes.rooted, tree, self.prices, self.jobs)


class CounterWalker:
    """A `Walker` on the counter scheme."""

    def __init__(self, cost: MappingCost, tree: Topology) -> None:
        self._cost, self.tree = cost, tree.copy()
        self._hold(cost.cheapest_edges(self.tree))
        self.tolerance = cost.tolerance

    def _hold(self, edges: Array) -> None:
        table, groups = self._cost.tables(edges)
        self._edges = edges
        self._counters = counters.new_counters(table, groups, self.tree, build_index(self.tree))
        self._state = table, groups, self._counters

    def regrafts(self, pruned: int) -> Array:
        counters.score_regrafts(*self._state, int(pruned))
        return self._counters.step.copy()

    def move(self, pruned: int, target: int) -> None:
        counters.apply_regraft(*self._state, int(pruned), int(target), 0)

    def sweep(self, prunes: Array, nni: bool, targets: Array, changes: Array) -> int:
        return counters.sweep(*self._state, prunes, nni, self.tolerance, targets, changes)

    def settle(self) -> bool:
        edges = self._cost.cheapest_edges(self.tree)
        moved = not np.array_equal(edges, self._edges)
        if moved:
            self._hold(edges)
        return moved

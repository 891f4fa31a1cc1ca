"""The events on each branch of an inferred tree, for its report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from gtp.costs.mapping import MappingCost
from gtp.costs.models import Model
from gtp.costs.recipes import AnyModel
from gtp.reconcile.highways import Highway, find_highways
from gtp.reconcile.rules import HIGHWAY_DEVIATIONS, TransferRules
from gtp.reconcile.setting import Setting
from gtp.reconcile.species import NamedSpecies
from gtp.report.histories.batches import Order
from gtp.report.histories.ledger import Ledger
from gtp.trees.genes import GeneTrees
from gtp.trees.species import SpeciesTree
from gtp.workers import Workers

Events = dict[str, Sequence[int]]
_SHOWN = "duplications", "transfers_in", "losses", "deep_coalescences", "extra_lineages"


def by_node(rows: Iterable[Mapping[str, Any]], species: NamedSpecies) -> Events:
    """From the table of branches."""
    own = sorted(rows, key=lambda row: species.number[row["branch"]])
    return {kind: [row[kind] for row in own] for kind in _SHOWN if kind in own[0]}


def inferred_events(
    genes: GeneTrees,
    model: AnyModel,
    tree: SpeciesTree,
    workers: Workers,
    check: Callable[[], None],
) -> tuple[Events, list[Highway]]:
    if not isinstance(model, Model):
        return {}, []
    if not model.has_transfers:
        found = MappingCost(genes, model, workers.jobs).branch_events(tree.topology())
        return {kind: numbers.tolist() for kind, numbers in found.items()}, []
    setting = Setting(tree, model, TransferRules())
    ledger = Ledger(Order(setting, branches=True))
    ledger.run(genes, workers, check, lambda: None)
    events = by_node(ledger.totals.branch_rows(setting), setting.species)
    return events, find_highways(ledger.totals.expected, setting, HIGHWAY_DEVIATIONS)

"""Reconcile a collection of families."""

from collections.abc import Iterator, Sequence

import numpy as np

from gtp.costs.models import EventCost, make_model
from gtp.io.genes import GeneSource, as_genes
from gtp.io.species import SpeciesSource, as_species
from gtp.reconcile.family import Reconciliation
from gtp.reconcile.history import History
from gtp.reconcile.resolution import resolved
from gtp.reconcile.rules import TransferRules
from gtp.reconcile.setting import Setting
from gtp.reconcile.transfers import check_size
from gtp.trees.genes import GeneTrees


class Reconciliations:
    """The families' reconciliations, in input order. Index it, or iterate over it.

    Each is computed when it is reached and not kept, so memory does not grow with the input.
    `species_newick()` gives the species tree with the node names that histories use.
    """

    def __init__(self, genes: GeneTrees, setting: Setting) -> None:
        self._genes, self._setting = resolved(genes, setting), setting
        check_sizes(genes, setting)

    def __len__(self) -> int:
        return len(self._genes)

    def __getitem__(self, family: int) -> Reconciliation:
        return Reconciliation(self._genes, range(len(self))[family], self._setting)

    def __iter__(self) -> Iterator[Reconciliation]:
        return map(self.__getitem__, range(len(self)))

    def species_newick(self) -> str:
        return self._setting.species.newick()


def check_sizes(genes: GeneTrees, setting: Setting) -> None:
    if setting.model.has_transfers:
        subtrees = genes.shapes.sizes * np.where(genes.rooted, 1, 3)
        check_size(setting.terms, int(subtrees.max()), genes.names[subtrees.argmax()])


def reconcile_families(
    genes: GeneSource,
    species: SpeciesSource,
    model: str = "dl",
    *,
    dup_cost: EventCost | None = None,
    transfer_cost: EventCost | None = None,
    loss_cost: EventCost | None = None,
    losses: str | None = None,
    transfers: TransferRules | None = None,
) -> Reconciliations:
    """Every family's optimal histories. The options are those of `gtp reconcile`."""
    settled = make_model(model, dup_cost, transfer_cost, loss_cost, losses)
    setting = Setting(as_species(species), settled, transfers or TransferRules())
    return Reconciliations(as_genes(genes, setting.species.tree), setting)


def common_support(history: History, others: Sequence[Reconciliation]) -> list[tuple[float, float]]:
    """The least support that each node's event, and its mapping, has in any of `others`.

    With one family's reconciliations under several costs, 1 means that it holds under all.
    """
    return [
        (
            min(support.events.get(node.event, 0.0) for support in supports),
            min(support.mappings.get(node.species, 0.0) for support in supports),
        )
        for node, *supports in zip(
            history.nodes, *(o.supports(history) for o in others), strict=True
        )
    ]

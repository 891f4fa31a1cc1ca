"""Scores and roots under every model and rule.

A binary species tree with plain transfers goes to the fast costs. Anything else goes family by
family through the graph of histories.
"""

from collections.abc import Iterator

import numpy as np

from gtp.costs.models import EventCost
from gtp.costs.recipes import CustomModel, ModelLike, any_model
from gtp.costs.rooting import Roots, cheapest_roots
from gtp.costs.scoring import Score, make_score, score_under
from gtp.errors import InputError
from gtp.io.genes import GeneSource, as_genes
from gtp.io.species import SpeciesSource, as_species
from gtp.reconcile.families import Reconciliations
from gtp.reconcile.rules import TransferRules
from gtp.reconcile.setting import Setting
from gtp.trees.genes import GeneTrees


def score(
    genes: GeneSource,
    species: SpeciesSource,
    model: ModelLike = "dl",
    *,
    dup_cost: EventCost | None = None,
    transfer_cost: EventCost | None = None,
    loss_cost: EventCost | None = None,
    losses: str | None = None,
    transfers: TransferRules | None = None,
    jobs: int | None = None,
) -> Score:
    """The exact cost of a species tree. An unrooted family counts at its cheapest root.

    The options are those of `gtp score`. Raises `InputError` if the species tree lacks a
    species of the families or does not suit the model.
    """
    settled = any_model(model, dup_cost, transfer_cost, loss_cost, losses)
    tree = as_species(species)
    if isinstance(settled, CustomModel):
        if transfers:
            raise InputError("rules for transfers do not apply to a custom cost")
        return score_under(settled, as_genes(genes, tree), tree, jobs)
    setting = Setting(tree, settled, transfers or TransferRules())
    return score_in(setting, as_genes(genes, tree), jobs)


def score_in(setting: Setting, genes: GeneTrees, jobs: int | None) -> Score:
    model = setting.model
    if setting.is_plain:
        plain = score_under(model.base, genes, setting.species.tree, jobs)
        none = np.zeros(len(genes), np.int64)
        events = {kind: plain.family_events.get(kind, none) for kind in model.events}
        return make_score(plain.family_costs, events)
    costs, counts = zip(*(f.leanest() for f in Reconciliations(genes, setting)), strict=True)
    events = {kind: np.array([own[kind] for own in counts]) for kind in model.events}
    return make_score(np.array(costs) * genes.weights, events)


def roots_in(setting: Setting, genes: GeneTrees, jobs: int | None) -> Iterator[Roots]:
    """The cheapest roots of unrooted families that `resolution.resolved` has made binary."""
    if setting.is_plain:
        return cheapest_roots(setting.model.base, genes, setting.species.tree, jobs)
    families = Reconciliations(genes, setting)
    return (Roots(family.leanest().cost, family.roots()) for family in families)

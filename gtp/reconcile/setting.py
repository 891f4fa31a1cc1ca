"""Everything that all families' reconciliations share, checked and made into arrays."""

import math
import os
from typing import NamedTuple

import numpy as np

from gtp.costs.models import Model, whole_prices
from gtp.errors import InputError
from gtp.io.ages import read_ages
from gtp.jit import Array
from gtp.reconcile.dates import branch_lengths, lifespans, table_ages, ultrametric_ages
from gtp.reconcile.recipients import Routes
from gtp.reconcile.rules import Surcharge, TransferRules
from gtp.reconcile.species import Links, NamedSpecies
from gtp.trees.species import SpeciesTree

MAX_DISTANCE_SPECIES = 3000


class Terms(NamedTuple):
    """What the kernels need. Prices are scaled to whole numbers, so that ties are exact."""

    links: Links
    routes: Routes
    duplication: float
    loss: float
    lands_above: bool  # a transferred gene may arrive above the node that it maps to
    transfer_loss: bool


class Setting:
    def __init__(self, tree: SpeciesTree, model: Model, rules: TransferRules) -> None:
        tree.topology()
        if rules != TransferRules() and not model.has_transfers:
            raise InputError(
                f"--model {model.name} has no transfers, so options for them do not apply"
            )
        if rules.transfer_loss and model.transfer + model.loss == 0:
            raise InputError("--transfer-loss needs a transfer cost or a loss cost above 0")
        self.species, self.model, self.rules = NamedSpecies(tree), model, rules

        self.ages = np.full(len(tree.children), np.nan)
        if rules.ages is not None:
            given = (
                read_ages(rules.ages) if isinstance(rules.ages, str | os.PathLike) else rules.ages
            )
            self.ages = table_ages(self.species, given)
        elif rules.dated:
            self.ages = ultrametric_ages(self.species)
        surcharge = rules.surcharge()
        self._surcharges = self._surcharge_table(surcharge) if surcharge else None
        self.terms = self._terms(surcharge)

    def transfer_price(self, donor: int, recipient: int) -> float:
        extra = 0.0 if self._surcharges is None else float(self._surcharges[recipient, donor])
        return self.model.transfer + extra

    def _surcharge_table(self, surcharge: Surcharge) -> Array:
        species, nodes = self.species, len(self.ages)
        if len(species.tree.species) > MAX_DISTANCE_SPECIES:
            raise InputError(f"--transfer-distance is limited to {MAX_DISTANCE_SPECIES:,} species")
        by_length = self.rules.distance_unit == "length"
        lengths = branch_lengths(species, "--distance-unit length") if by_length else [1.0] * nodes
        distance = np.zeros((nodes, nodes))
        order = np.array(species.preorder)
        for done, node in enumerate(species.preorder[1:], 1):
            earlier = order[:done]
            distance[node, earlier] = distance[species.parent[node], earlier] + lengths[node]
            distance[earlier, node] = distance[node, earlier]
        if surcharge.kind == "linear":
            return surcharge.extra * distance
        steps = np.floor(distance / surcharge.span + 1e-9)
        return surcharge.extra * (steps if surcharge.kind == "stepped" else np.minimum(steps, 1))

    def _terms(self, surcharge: Surcharge | None) -> Terms:
        model, rules, links = self.model, self.rules, self.species.links
        prices = (
            model.duplication,
            model.transfer,
            model.loss,
            surcharge.extra if surcharge else 0.0,
        )
        whole, exact_scale = whole_prices(*prices)
        scale = float(exact_scale)
        if rules.distance_unit == "length" or not all(price.is_integer() for price in whole):
            # No common denominator: round to a grid on which sums are still exact.
            largest = max(*prices[:3], 0 if self._surcharges is None else self._surcharges.max())
            scale *= 2.0 ** (36 - math.frexp(largest * scale)[1])

        dated = rules.dated or rules.ages is not None
        oldest, youngest = np.full(len(self.ages), np.inf), np.full(len(self.ages), -np.inf)
        if dated:
            oldest, youngest = lifespans(self.species, self.ages)
        table = np.empty((0, 0))
        if self._surcharges is not None:
            above = (links.first[:, None] <= links.first) & (links.first <= links.last[:, None])
            barred = above | (oldest <= youngest[:, None])
            if not rules.unsampled:
                barred |= above.T | (oldest[:, None] <= youngest)
            table = np.where(barred, np.inf, np.round((model.transfer + self._surcharges) * scale))
        duplication, transfer, loss = (float(round(price * scale)) for price in prices[:3])
        by_start = np.argsort(-oldest, kind="stable")
        routes = Routes(
            transfer, table, dated, rules.unsampled,
            oldest, youngest, by_start, np.searchsorted(-oldest[by_start], -youngest),
        )  # fmt: skip
        # Where any recipient will do, landing above the mapping only adds losses.
        may_gain = dated or surcharge is not None or rules.transfer_loss
        return Terms(
            links, routes, duplication, loss,
            may_gain and rules.recipient == "free", rules.transfer_loss,
        )  # fmt: skip

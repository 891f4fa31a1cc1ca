"""Which transfers are possible, and at what price. This imports no numba, for the command line."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gtp.costs.models import event_cost
from gtp.errors import InputError, choice

HIGHWAY_DEVIATIONS = 1.5
RECIPIENT_RULES = ("free", "ranger")
DISTANCE_UNITS = ("edges", "length")


class Surcharge(NamedTuple):
    """What a transfer costs on top of the transfer cost, for its distance."""

    kind: str
    extra: float
    span: float = 1.0


@dataclass(frozen=True)
class TransferRules:
    """Options for the models that have transfers, as `gtp reconcile` has them.

    Attributes:
        dated: donor and recipient must coexist, by the species tree's branch lengths.
        ages: or by these ages: a file, or a dictionary whose keys are node names or tuples of
            species. Nodes may be left out.
        distance: "linear:PER_EDGE", "threshold:EDGES:EXTRA" or "stepped:EDGES:EXTRA".
        distance_unit: "edges" or "length".
        recipient: "free" lets a gene land above the node that it maps to; "ranger" does not.
        transfer_loss: a lineage may be transferred and then lost from its donor.
        unsampled: a transfer may pass through an unsampled lineage, and so arrive later.
    """

    dated: bool = False
    ages: str | os.PathLike[str] | Mapping[str | tuple[str, ...], float] | None = None
    distance: str | None = None
    distance_unit: str = "edges"
    recipient: str = "free"
    transfer_loss: bool = False
    unsampled: bool = False

    def __post_init__(self) -> None:
        choice("--distance-unit", self.distance_unit, DISTANCE_UNITS)
        choice("--recipient", self.recipient, RECIPIENT_RULES)
        if not self.surcharge() and self.distance_unit != "edges":
            raise InputError("--distance-unit needs --transfer-distance")
        if self.transfer_loss and self.recipient == "ranger":
            raise InputError("--recipient ranger cannot be combined with --transfer-loss")

    def surcharge(self) -> Surcharge | None:
        if self.distance is None:
            return None
        kind, *texts = self.distance.split(":")
        if {"linear": 1, "threshold": 2, "stepped": 2}.get(kind) != len(texts):
            raise InputError(
                "--transfer-distance must be linear:PER_EDGE, threshold:EDGES:EXTRA or "
                f"stepped:EDGES:EXTRA, not {self.distance!r}"
            )
        numbers = [event_cost(text, "each number in --transfer-distance") for text in texts]
        if len(numbers) == 2 and not numbers[0]:
            raise InputError("the distance in --transfer-distance must be more than 0")
        return Surcharge(kind, *reversed(numbers))

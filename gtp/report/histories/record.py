"""What every format gets to see of one family."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from gtp.reconcile.families import common_support
from gtp.reconcile.family import Reconciliation
from gtp.reconcile.history import History
from gtp.reconcile.species import NamedSpecies
from gtp.reconcile.support import Support


class Event(NamedTuple):
    """A node of the gene tree once every step has been made a node too."""

    kind: str  # a gene node's event, "loss", or "pass"
    species: str
    name: str  # a gene's label, an inner node's name, or ""
    parent: int  # its place in the same list; -1 for the first
    arrival: str | None  # the recipient, if a transfer leads here
    length: str = ""


def unfold(history: History) -> list[Event]:
    """The history with its lost lineages, in preorder."""
    events: list[Event] = []
    stack: list[tuple[int, int, str | None]] = [(len(history.nodes) - 1, -1, None)]
    while stack:
        number, parent, arrival = stack.pop()
        node = history.nodes[number]
        for step in node.steps:
            kind = {"loss": "speciation", "transfer_loss": "transfer"}.get(step.event, "pass")
            events.append(Event(kind, step.species, "", parent, arrival))
            parent, arrival = len(events) - 1, step.recipient
            if step.lost:
                events.append(Event("loss", step.branch, "", parent, None))
        name = node.name if node.children else node.label
        events.append(
            Event(node.event, node.species, name, parent, arrival, history.tree.lengths[number])
        )
        for child in reversed(node.children):
            stack.append(
                (child, len(events) - 1, node.recipient if child == node.transferred else None)
            )
    return events


def digits(number: int) -> str:
    """An integer of any size in decimal; `str` refuses the largest."""
    return f"{Decimal(number):f}"


@dataclass
class Record:
    number: int  # from 1
    family: Reconciliation
    others: list[Reconciliation]  # the same family under other costs
    species: NamedSpecies
    has_transfers: bool

    @property
    def history(self) -> History:
        return self.family.history

    @cached_property
    def supports(self) -> list[Support]:
        return self.family.supports()

    @cached_property
    def common(self) -> list[tuple[float, float]]:
        return common_support(self.history, [self.family, *self.others])

    @cached_property
    def events(self) -> list[Event]:
        return unfold(self.history)

    @cached_property
    def row(self) -> dict[str, Any]:
        """The family's line in the table and in JSON."""
        family = self.family
        inner, events, mappings = family.certain()
        row = {
            "family": self.number,
            "name": family.name,
            "cost": family.cost,
            **family.totals.events,
            "weight": family.weight,
            "optimal_reconciliations": digits(family.optimal_reconciliations),
            "optimal_roots": len(family.roots()),
            "event_counts_vary": any(low < high for low, high in family.event_ranges.values()),
            "inner_nodes": inner,
            "certain_events": events,
            "certain_mappings": mappings,
        }
        if self.others:
            common = [
                c for c, node in zip(self.common, self.history.nodes, strict=True) if node.children
            ]
            row["certain_events_all_costs"] = sum(event == 1 for event, _ in common)
            row["certain_mappings_all_costs"] = sum(mapping == 1 for _, mapping in common)
        if self.has_transfers:
            row["time_consistent"], row["acyclic"] = family.timing()
            row["tried_all"] = None if row["time_consistent"] else family.tried_all
        return row

"""Tables with a line for each gene node, loss, alternative and pair of genes."""

import itertools
from collections.abc import Iterator
from typing import Any

from gtp.report.histories.record import Record

Row = dict[str, Any]

_RELATIONS = {"duplication": "paralog", "transfer": "xenolog"}


def share(value: float) -> float:
    """Six digits, but never rounded up to certainty."""
    return value if value == 1 else min(float(f"{value:.6g}"), 0.999999)


def node_rows(record: Record) -> Iterator[Row]:
    nodes = record.history.nodes
    parent = {child: node.name for node in nodes for child in node.children}
    for number, (node, support) in enumerate(zip(nodes, record.supports, strict=True)):
        row: Row = {
            "family": record.number,
            "name": record.family.name,
            "node": node.name,
            "parent": parent.get(number),
            "label": node.label,
            "event": node.event,
            "species": node.species,
            "losses_above": sum(bool(step.lost) for step in node.steps),
            "event_support": share(support.events[node.event]),
            "mapping_support": share(support.mappings[node.species]),
        }
        if record.has_transfers:
            row["recipient"] = node.recipient
            row["transferred"] = None if node.transferred is None else nodes[node.transferred].name
            row["recipient_support"] = node.recipient and share(support.recipients[node.recipient])
        if record.others:
            row["event_support_all_costs"], row["mapping_support_all_costs"] = map(
                share, record.common[number]
            )
        yield row


LOSS_COLUMNS = "family", "name", "above_node", "branch", "lost_in", "recipient"


def loss_rows(record: Record) -> Iterator[tuple[Any, ...]]:
    for node in record.history.nodes:
        for step in (step for step in node.steps if step.lost):
            lost_in = ",".join(step.lost)
            yield record.number, record.family.name, node.name, step.branch, lost_in, step.recipient


ALTERNATIVE_COLUMNS = "family", "name", "node", "aspect", "value", "support"


def alternative_rows(record: Record) -> Iterator[tuple[Any, ...]]:
    """Every event, mapping and recipient of the nodes at which the optima disagree."""
    for node, support in zip(record.history.nodes, record.supports, strict=True):
        for aspect, shares in zip(("event", "mapping", "recipient"), support, strict=True):
            for value, part in shares.items():
                if part != 1:
                    yield record.number, record.family.name, node.name, aspect, value, share(part)


PAIR_COLUMNS = (
    "family", "name", "gene_a", "species_a", "gene_b", "species_b",
    "relation", "ancestor", "event_support", "transfer_between",
)  # fmt: skip


def pair_rows(record: Record) -> Iterator[tuple[Any, ...]]:
    """Each pair of genes, related by the event at their last common ancestor."""
    nodes = record.history.nodes
    below: dict[int, list[tuple[str, str, bool]]] = {}  # gene, species, and any transfer since
    for number, (node, support) in enumerate(zip(nodes, record.supports, strict=True)):
        sides = []
        for child in node.children:
            sent = child == node.transferred or any(step.recipient for step in nodes[child].steps)
            sides.append(
                [(gene, species, since or sent) for gene, species, since in below.pop(child)]
            )
        below[number] = list(itertools.chain(*sides)) or [(node.label, node.species, False)]
        about = _RELATIONS.get(node.event, "ortholog"), node.name, share(support.events[node.event])
        for a, b in itertools.product(*sides) if sides else ():
            yield record.number, record.family.name, *a[:2], *b[:2], *about, a[2] or b[2]

"""Reconcile some families and put them into words. This is what a worker does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gtp.reconcile.family import Reconciliation
from gtp.reconcile.resolution import resolved
from gtp.reconcile.setting import Setting
from gtp.report import tables
from gtp.report.histories import nodes, ranger, recphyloxml
from gtp.report.histories.branches import BranchTotals
from gtp.report.histories.nhx import history_nhx
from gtp.report.histories.record import Record
from gtp.trees.genes import GeneTrees, Part


@dataclass(frozen=True)
class Order:
    """What is wanted of every family."""

    setting: Setting
    others: tuple[Setting, ...] = ()  # with other costs
    branches: bool = False
    files: bool = False
    pairs: bool = False
    samples: int = 0
    listed: int = 0
    drawn: frozenset[int] = frozenset()
    seed: int = 0


class Batch(NamedTuple):
    rows: list[dict[str, Any]]
    totals: BranchTotals
    texts: dict[str, str]  # to add to each file


def reconcile_batch(order: Order, part: Part) -> Batch:
    setting, model = order.setting, order.setting.model
    genes: GeneTrees = resolved(part.genes, setting)  # one resolution serves all the costs
    rows, totals = [], BranchTotals()
    lines: dict[str, list[str]] = defaultdict(list)
    plain_species = setting.species.newick(lengths=False)
    for i in range(len(genes)):
        family, *others = (
            Reconciliation(genes, i, s, part.first) for s in (setting, *order.others)
        )
        record = Record(part.first + i + 1, family, others, setting.species, model.has_transfers)
        rows.append(record.row)
        totals.add_transfers(record)
        if order.branches:
            totals.add(record)
        for name, own in _texts(order, record, plain_species) if order.files else ():
            lines[name] += own
    return Batch(rows, totals, {name: "\n".join([*own, ""]) for name, own in lines.items()})


def _texts(order: Order, record: Record, species: str) -> Iterator[tuple[str, Iterable[str]]]:
    """Each file that has something of the family, and its lines. A format is added here."""
    family, is_first = record.family, record.number == 1

    def table(columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> Iterable[str]:
        return map(tables.line, [*[columns] * is_first, *rows])

    def records(rows: list[Mapping[str, Any]]) -> Iterable[str]:
        return table(rows[0], (row.values() for row in rows))

    yield "families.tsv", records([record.row])
    yield "nodes.tsv", records(list(nodes.node_rows(record)))
    yield "losses.tsv", table(nodes.LOSS_COLUMNS, nodes.loss_rows(record))
    yield "alternatives.tsv", table(nodes.ALTERNATIVE_COLUMNS, nodes.alternative_rows(record))
    yield "histories.nhx", [history_nhx(family.name, record.history, record.supports)]
    yield "histories.xml", recphyloxml.opening(record.species) if is_first else ()
    yield "histories.xml", recphyloxml.gene_tree(family.name, record.events, record.species)
    yield "ranger.txt", ranger.reconciliation(record, record.history, species)
    yield "ranger_aggregate.txt", ranger.aggregate(record)
    if order.pairs:
        yield "pairs.tsv", table(nodes.PAIR_COLUMNS, nodes.pair_rows(record))
    for history in family.sample(order.samples, order.seed) if order.samples else ():
        yield "samples.nhx", [history_nhx(family.name, history)]
        yield "samples_ranger.txt", ranger.reconciliation(record, history, species)
    for history in family.histories(order.listed):
        yield "enumerated.nhx", [history_nhx(family.name, history)]
    if record.number in order.drawn:
        from gtp.report.histories.picture import family_svg

        yield f"family_{record.number}.svg", [family_svg(record)]

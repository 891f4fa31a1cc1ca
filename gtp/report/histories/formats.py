"""The files that have a part for each family. A new format needs only its line in `FORMATS`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from gtp.reconcile.history import History
from gtp.report import tables
from gtp.report.histories import nodes, ranger, recphyloxml
from gtp.report.histories.nhx import history_nhx
from gtp.report.histories.record import Record


@dataclass(frozen=True)
class Extras:
    """What is written only on request."""

    pairs: bool = False
    samples: int = 0
    listed: int = 0
    drawn: frozenset[int] = frozenset()
    seed: int = 0


def _table(record: Record, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> Iterable[str]:
    return map(tables.line, [*[columns] * (record.number == 1), *rows])


def _records(record: Record, rows: Iterable[Mapping[str, Any]]) -> Iterable[str]:
    rows = list(rows)
    return _table(record, rows[0], (row.values() for row in rows))


def _xml(record: Record) -> Iterable[str]:
    yield from recphyloxml.opening(record.species) if record.number == 1 else ()
    yield from recphyloxml.gene_tree(record.family.name, record.events, record.species)


def _nhx(record: Record, histories: Iterable[History]) -> Iterable[str]:
    return (history_nhx(record.family.name, history) for history in histories)


def _ranger(record: Record, histories: Iterable[History]) -> Iterable[str]:
    return (line for history in histories for line in ranger.reconciliation(record, history))


def _picture(record: Record) -> Iterable[str]:
    from gtp.report.histories.picture import family_svg

    return [family_svg(record)]


#: A family's lines in each file, or None if the file is not wanted. * is the family's number.
FORMATS: dict[str, Callable[[Record, Extras], Iterable[str] | None]] = {
    "families.tsv": lambda r, x: _records(r, [r.row]),
    "nodes.tsv": lambda r, x: _records(r, nodes.node_rows(r)),
    "losses.tsv": lambda r, x: _table(r, nodes.LOSS_COLUMNS, nodes.loss_rows(r)),
    "alternatives.tsv": lambda r, x: _table(
        r, nodes.ALTERNATIVE_COLUMNS, nodes.alternative_rows(r)
    ),
    "histories.nhx": lambda r, x: [history_nhx(r.family.name, r.history, r.supports)],
    "histories.xml": lambda r, x: _xml(r),
    "ranger.txt": lambda r, x: _ranger(r, [r.history]),
    "ranger_aggregate.txt": lambda r, x: ranger.aggregate(r),
    "pairs.tsv": lambda r, x: (
        _table(r, nodes.PAIR_COLUMNS, nodes.pair_rows(r)) if x.pairs else None
    ),
    "samples.nhx": lambda r, x: _nhx(r, r.family.sample(x.samples, x.seed)) if x.samples else None,
    "samples_ranger.txt": lambda r, x: (
        _ranger(r, r.family.sample(x.samples, x.seed)) if x.samples else None
    ),
    "enumerated.nhx": lambda r, x: _nhx(r, r.family.histories(x.listed)) if x.listed else None,
    "family_*.svg": lambda r, x: _picture(r) if r.number in x.drawn else None,
}

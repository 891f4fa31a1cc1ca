"""Write all the files of a reconciliation, family by family."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TextIO

from gtp.reconcile.highways import Highway
from gtp.reconcile.species import NamedSpecies
from gtp.report import tables
from gtp.report.folder import ResultFolder
from gtp.report.histories import nodes, ranger, recphyloxml
from gtp.report.histories.branches import TRANSFER_COLUMNS, BranchTotals
from gtp.report.histories.nhx import history_nhx
from gtp.report.histories.record import Record

FILES = (
    "species_tree.nwk", "summary.json", "families.tsv", "nodes.tsv", "losses.tsv",
    "alternatives.tsv", "branches.tsv", "transfers.tsv", "pairs.tsv", "histories.nhx",
    "histories.xml", "ranger.txt", "ranger_aggregate.txt", "samples.nhx", "samples_ranger.txt",
    "enumerated.nhx", "family_*.svg", "highways.tsv", "highways.svg",
)  # fmt: skip


@dataclass(frozen=True)
class Extras:
    """The files that are written only on request."""

    pairs: bool
    samples: int
    enumerate: int


class HistoryWriter(ExitStack):
    """No file appears unless the `with` block ends well."""

    def __init__(
        self, folder: ResultFolder, species: NamedSpecies, extras: Extras, seed: int
    ) -> None:
        super().__init__()
        self._folder, self._species, self._extras, self._seed = folder, species, extras, seed
        self._plain_species = species.newick(lengths=False)
        self._files: dict[str, TextIO] = {}

    def _write(self, name: str, lines: Iterable[str], header: Iterable[str] = ()) -> None:
        if name not in self._files:
            self._files[name] = self.enter_context(self._folder.open(name))
            self._write(name, header)
        self._files[name].writelines(line + "\n" for line in lines)

    def _table(self, name: str, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
        self._write(name, map(tables.line, rows), map(tables.line, [columns]))

    def _records(self, name: str, rows: Iterable[Mapping[str, Any]]) -> None:
        rows = list(rows)
        self._table(name, rows[0], (row.values() for row in rows))

    def add(self, record: Record, draw: bool) -> None:
        family, extras = record.family, self._extras
        self._records("families.tsv", [record.row])
        self._records("nodes.tsv", nodes.node_rows(record))
        self._table("losses.tsv", nodes.LOSS_COLUMNS, nodes.loss_rows(record))
        self._table("alternatives.tsv", nodes.ALTERNATIVE_COLUMNS, nodes.alternative_rows(record))
        self._write("histories.nhx", [history_nhx(family.name, record.history, record.supports)])
        xml = recphyloxml.gene_tree(family.name, record.events, self._species)
        self._write("histories.xml", xml, recphyloxml.opening(self._species))
        self._write(
            "ranger.txt", ranger.reconciliation(record, record.history, self._plain_species)
        )
        self._write("ranger_aggregate.txt", ranger.aggregate(record))
        if extras.pairs:
            self._table("pairs.tsv", nodes.PAIR_COLUMNS, nodes.pair_rows(record))
        for history in family.sample(extras.samples, self._seed) if extras.samples else ():
            self._write("samples.nhx", [history_nhx(family.name, history)])
            self._write(
                "samples_ranger.txt", ranger.reconciliation(record, history, self._plain_species)
            )
        for history in family.histories(extras.enumerate):
            self._write("enumerated.nhx", [history_nhx(family.name, history)])
        if draw:
            from gtp.report.histories.picture import family_svg

            self._write(f"family_{record.number}.svg", [family_svg(record)])

    def finish(self, summary: str, totals: BranchTotals, highways: list[Highway] | None) -> None:
        self._write("histories.xml", [recphyloxml.CLOSING])
        self._write("species_tree.nwk", [self._species.newick()])
        self._records("branches.tsv", totals.branch_rows())
        if highways is not None:
            from gtp.report.cladogram import highways_svg

            self._table("transfers.tsv", TRANSFER_COLUMNS, totals.transfer_rows())
            self._table("highways.tsv", Highway._fields, highways)
            self._write("highways.svg", [highways_svg(self._species, highways)])
        self._write("summary.json", [summary])
        for file in self._files.values():  # so that a full disk shows before any file appears
            file.flush()

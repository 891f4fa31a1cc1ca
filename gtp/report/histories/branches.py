"""Sums over all families, for each species branch and each pair of them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from gtp.reconcile.history import extra_lineages
from gtp.reconcile.setting import Setting
from gtp.reconcile.species import NamedSpecies
from gtp.report.histories.record import Record

_COLUMNS = {
    "speciation": "speciations",
    "duplication": "duplications",
    "transfer": "transfers_out",
    "loss": "losses",
    "deep_coalescence": "deep_coalescences",
}
TRANSFER_COLUMNS = "donor", "recipient", "transfers", "mean_over_optima"


class BranchTotals:
    def __init__(self) -> None:
        self._sums: dict[str, Counter[str]] = defaultdict(Counter)
        self._transfers: Counter[tuple[str, str]] = Counter()
        #: By (donor, recipient): the transfers of an average optimum, summed over the families.
        self.expected: dict[tuple[int, int], float] = defaultdict(float)

    def as_data(self) -> dict[str, Any]:
        return {
            "sums": self._sums,
            "transfers": [[*pair, number] for pair, number in self._transfers.items()],
            "expected": [[*pair, number] for pair, number in self.expected.items()],
        }

    def merge(self, data: Mapping[str, Any]) -> None:
        for column, sums in data["sums"].items():
            self._sums[column].update(sums)
        for donor, recipient, number in data["transfers"]:
            self._transfers[donor, recipient] += number
        for donor, recipient, number in data["expected"]:
            self.expected[donor, recipient] += number

    def add(self, record: Record) -> None:
        events, sums, species = record.events, self._sums, record.species
        copies: Counter[str] = Counter()
        sums["origins"][events[0].species] += 1
        for event in events:
            above = events[event.parent]
            # A lineage starts on a branch by entering it, or by a split that stays on it.
            enters = event.parent < 0 or above.species != event.species
            copies[event.species] += enters + (event.kind == "duplication")
            if event.kind == "deep_coalescence":
                copies[event.species] += len(species.children[species.number[event.species]]) <= 2
            elif event.kind == "loss" and (enters or above.kind == "transfer"):
                copies[event.species] -= 1
            if event.kind in _COLUMNS and (event.name or event.kind != "speciation"):
                sums[_COLUMNS[event.kind]][event.species] += 1
            if event.arrival:
                sums["transfers_in"][event.arrival] += 1
                self._transfers[above.species, event.arrival] += 1
        sums["copies"].update(copies)
        sums["families"].update(name for name, number in copies.items() if number)
        if "extra_lineages" in record.history.events:
            sums["extra_lineages"].update(extra_lineages(record.history.nodes, species))

    def add_transfers(self, record: Record) -> None:
        for donor, recipient, share in record.family.transfer_shares():
            self.expected[donor, recipient] += share

    def branch_rows(self, setting: Setting) -> Iterator[dict[str, Any]]:
        species, kinds = setting.species, setting.model.events
        kinds += ["losses"] * ("duplications" in kinds)
        columns = ["origins", "speciations", *(k for k in ("duplications", "losses") if k in kinds)]
        columns += ["transfers_out", "transfers_in"] * ("transfers" in kinds)
        columns += [kind for kind in ("deep_coalescences", "extra_lineages") if kind in kinds]
        for node in species.preorder:
            name, above = species.names[node], species.parent[node]
            yield {"branch": name, "parent": species.names[above] if above >= 0 else None} | {
                column: self._sums[column][name] for column in (*columns, "copies", "families")
            }

    def transfer_rows(self, species: NamedSpecies) -> Iterator[tuple[str, str, int, float]]:
        names = species.names
        for (donor, recipient), mean in sorted(self.expected.items(), key=lambda i: (-i[1], i[0])):
            pair = names[donor], names[recipient]
            yield *pair, self._transfers[pair], float(f"{mean:.8g}")

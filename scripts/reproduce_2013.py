#!/usr/bin/env python
"""Redo the analysis of Bansal, Alm and Kellis (2013) on life100, beside the paper's figures.

GTP_DATA names the folder of published data sets. The paper sampled; gtp's figures are exact.
"""

import bisect
from collections import Counter

from benchmarks import published
from benchmarks.measure import header, row

import gtp

COSTS = (2, 3), (2, 2), (2, 4), (3, 3), (1, 1)  # duplication and transfer; a loss costs 1
BOUNDS = 1, 2, 10, 100, 10_000, 100_000
PAPER = {
    "Families with 1 optimum": ("16.7%", "13.1%", "17.8%", "15.6%", "8.3%"),
    "2 to 9": ("30.9%", "25.7%", "30.6%", "28.0%", "19.8%"),
    "10 to 99": ("19.5%", "20.7%", "19.7%", "20.1%", "21.1%"),
    "100 to 9,999": ("17.4%", "20.1%", "16.3%", "19.4%", "20.8%"),
    "10,000 to 99,999": ("5.3%", "6.4%", "4.9%", "5.6%", "7.2%"),
    "100,000 or more": ("10.2%", "14.0%", "10.7%", "11.3%", "22.8%"),
    "Speciations in all optima": ("69,174", "64,473", "70,582", "70,762", "49,973"),
    "Duplications in all optima": ("16,501", "12,796", "19,813", "12,970", "12,385"),
    "Transfers in all optima": ("62,540", "67,191", "56,217", "65,006", "71,977"),
    "Events the same in all optima": ("93.3%", "", "", "", ""),
    "Mappings the same in all optima": ("73.2%", "", "", "", ""),
}


def figures(families: gtp.Reconciliations) -> list[str]:
    """One column, in the order of `PAPER`."""
    sizes: Counter[int] = Counter()
    certain: Counter[str] = Counter()
    nodes = mappings = 0
    for family in families:
        sizes[bisect.bisect(BOUNDS, family.optimal_reconciliations) - 1] += 1
        for support in (s for s in family.supports() if "leaf" not in s.events):
            nodes += 1
            mappings += len(support.mappings) == 1
            certain.update(event for event, share in support.events.items() if share == 1)
    return [
        *(f"{sizes[band] / len(families):.1%}" for band in range(len(BOUNDS))),
        *(f"{certain[event]:,}" for event in ("speciation", "duplication", "transfer")),
        f"{certain.total() / nodes:.1%}",
        f"{mappings / nodes:.1%}",
    ]


def main() -> None:
    genes = published.read("life100")
    species = gtp.read_species_tree(published.folder("life100") / "species.nwk")
    columns = [
        figures(gtp.reconcile_families(genes, species, "dtl", dup_cost=d, transfer_cost=t))
        for d, t in COSTS
    ]
    header("gtp (paper)", *(f"D {d}, T {t}" for d, t in COSTS))
    for (name, theirs), *ours in zip(PAPER.items(), *columns, strict=True):
        row(name, *(a + f" ({b})" * bool(b) for a, b in zip(ours, theirs, strict=True)))


if __name__ == "__main__":
    main()

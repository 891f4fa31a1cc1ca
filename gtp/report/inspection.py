"""What was read."""

from typing import Any

import numpy as np

from gtp.costs.models import make_model
from gtp.errors import count
from gtp.report.diagnostics import coverage_warnings, root_warnings
from gtp.report.summary import describe_input, families
from gtp.trees.coverage import Coverage
from gtp.trees.genes import GeneTrees
from gtp.trees.supports import read_supports, support_scale


def inspect(genes: GeneTrees) -> dict[str, Any]:
    """The record that `gtp inspect --json` prints."""
    coverage = Coverage(genes)
    supports, paired = read_supports(genes.forest)
    supports = supports[~np.isnan(supports)]
    most_copies = np.zeros(len(genes.species), np.int64)
    np.maximum.at(most_copies, coverage.species, coverage.copies)
    sizes, breadth = genes.shapes.sizes // 2 + 1, np.bincount(coverage.family)
    if doubt := genes.reading.doubt:
        warnings = [f"{doubt[0].upper()}{doubt[1:]}."]
    else:
        warnings = coverage_warnings(genes, coverage, make_model()) + root_warnings(genes)
    per_species = (
        genes.species,
        coverage.families_with().tolist(),
        coverage.genes_of().tolist(),
        most_copies.tolist(),
    )
    columns = "name", "genes", "species", "rooted", "polytomies", "weight"
    per_family = genes.names, sizes, breadth, genes.rooted, genes.polytomies, genes.weights
    return {
        "families": len(genes),
        "species": len(genes.species),
        "genes": genes.leaves,
        "single_copy_families": int((sizes == breadth).sum()),
        "rooted_families": int(genes.rooted.sum()),
        "unrooted_families": int((~genes.rooted).sum()),
        "polytomies": int(genes.polytomies.sum()),
        "supports": {"branches": len(supports), "scale": support_scale(supports), "paired": paired},
        "per_species": [
            {"name": name, "families": present, "coverage": round(present / len(genes), 6),
             "genes": total, "most_copies": most}
            for name, present, total, most in zip(*per_species, strict=True)
        ],
        "per_family": [
            dict(zip(columns, row, strict=True))
            for row in zip(*(column.tolist() for column in per_family), strict=True)
        ],
        "skipped": list(genes.reading.skipped),
        "warnings": warnings,
    }  # fmt: skip


def describe_inspection(genes: GeneTrees, record: dict[str, Any]) -> list[str]:
    sizes = genes.shapes.sizes // 2 + 1
    lines = describe_input(genes)
    if not record["polytomies"]:
        lines.append("Polytomies: none.")
    lines += [
        f"Copies: {families(record['single_copy_families'])} with at most one in each species. "
        f"Genes in a family: {sizes.min():,} to {sizes.max():,}, median {np.median(sizes):,.0f}.",
        f"Supports: {_describe_supports(**record['supports'])}.",
        "",
    ]
    names = [
        row["name"] if row["name"].isprintable() else repr(row["name"])
        for row in record["per_species"]
    ]
    width = min(60, max(len("Species"), *map(len, names)))
    lines.append(f"{'Species':{width}}  Families  Coverage      Genes  Most copies")
    for name, row in zip(names, record["per_species"], strict=True):
        lines.append(
            f"{name:{width}}  {row['families']:8,}  {row['coverage']:8.1%}  {row['genes']:9,}  "
            f"{row['most_copies']:11,}"
        )
    return lines


def _describe_supports(branches: int, scale: int | None, paired: bool) -> str:
    if not branches:
        return "none"
    if scale is None:
        return "none; inner nodes have numbers, but some are over 100"
    pairs = " (the last value of each pair, as in IQ-TREE's 95/100)" * paired
    return f"on {count(branches, 'branch', 'branches')}, on a scale of 0 to {scale}{pairs}"

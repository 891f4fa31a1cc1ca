"""Read gene trees."""

import os
import re
from collections.abc import Iterable

import numpy as np

from gtp.errors import InputError, some
from gtp.io.formats import load_sources
from gtp.io.newick import parse
from gtp.io.text import PathLike, read_lines
from gtp.trees.binarize import binarize
from gtp.trees.genes import GeneTrees


def read_gene_trees(
    paths: PathLike | Iterable[PathLike],
    *,
    rooted: bool | None = None,
    mapping: PathLike | None = None,
    label_rule: str | None = None,
    separator: str = "_",
    label_regex: str | None = None,
    jobs: int | None = None,
) -> GeneTrees:
    """Read gene trees."""
    parsed = parse(load_sources([paths] if isinstance(paths, str | os.PathLike) else paths), jobs)
    forest = parsed.forest
    if not parsed.heads:
        raise InputError("no trees were found")
    leaves = np.flatnonzero(forest.degree == 0)
    labels = names = forest.labels(leaves)
    if mapping:
        table = dict(line.split() for line in read_lines(mapping) if line)
        names = [table.get(label, "") for label in labels]
    elif label_regex:
        names = [m[1] if m else "" for m in map(re.compile(label_regex).search, labels)]
    elif label_rule:
        names = [label.split(separator)[0 if label_rule == "prefix" else -1] for label in labels]
    if "" in names:
        unmapped = [label for label, name in zip(labels, names, strict=True) if not name]
        raise InputError(f"no species for {some(unmapped)}")
    number = {name: i for i, name in enumerate(sorted(set(names)))}
    species = np.full(len(forest.degree), -1, np.int32)
    species[leaves] = [number[name] for name in names]
    shapes, root_degree, polytomies = binarize(forest, species, jobs)
    tags = [head.rooted if rooted is None else rooted for head in parsed.heads]
    is_rooted = np.array(
        [d < 3 if t is None else t for t, d in zip(tags, root_degree, strict=True)]
    )
    return GeneTrees(
        tuple(number),
        np.array([str(n) for n in parsed.number], object),
        np.array([head.weight for head in parsed.heads]),
        is_rooted,
        shapes,
        polytomies + (root_degree > 3 - is_rooted),
        forest,
    )

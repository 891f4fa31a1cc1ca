"""Benchmarks of the scorer."""

import timeit
from collections.abc import Callable
from itertools import cycle

import click
import numpy as np

import gtp
from benchmarks import published
from benchmarks.measure import header, row


def _calls(genes: gtp.GeneTrees, tree: gtp.SpeciesTree) -> dict[str, Callable[[], object]]:
    scorer = gtp.Scorer(genes)
    walk, prunes = scorer.walk(tree), cycle(range(tree.root))
    target = int(np.argsort(walk.regrafts(0))[1])
    return {
        "`total`": lambda: scorer.total(tree),
        "`family_costs`": lambda: scorer.family_costs(tree),
        "`regrafts`, mean over the prunes": lambda: walk.regrafts(next(prunes)),
        "`move` and `undo`": lambda: (walk.move(0, target), walk.undo()),
        "`with_weights`": lambda: scorer.with_weights(genes.weights),
        "A new scorer and its first `total`": lambda: gtp.Scorer(genes).total(tree),
    }


@click.command()
def calls() -> None:
    """Calls of a dl scorer: on one tiny family, which shows their overhead, and on life100."""
    tiny = "((a,b),(c,d));"
    life = gtp.read_species_tree(published.folder("life100") / "species.nwk")
    cases = (
        _calls(gtp.read_gene_trees(newick=tiny), gtp.read_species_tree(newick=tiny)),
        _calls(published.read("life100"), life),
    )
    header("Call", "4 genes", "life100")
    for name in cases[0]:
        seconds = (min(timeit.repeat(case[name], number=198, repeat=3)) / 198 for case in cases)
        row(name, *(f"{own * 1e6:,.0f} µs" for own in seconds))

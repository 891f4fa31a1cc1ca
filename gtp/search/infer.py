"""The search as the library offers it."""

import time
from collections.abc import Iterable

from gtp.costs.models import EventCost
from gtp.costs.recipes import ModelLike, any_model
from gtp.io.genes import GeneSource, as_genes
from gtp.io.species import SpeciesSource
from gtp.io.text import PathLike
from gtp.search import DEFAULT_RADIUS
from gtp.search.control import Control
from gtp.search.options import make_options
from gtp.search.run import Search, SearchResult
from gtp.trees.species import SpeciesTree
from gtp.workers import Workers


def infer_species_tree(
    genes: GeneSource,
    model: ModelLike = "dl",
    moves: str = "spr",
    seed: int | None = None,
    *,
    dup_cost: EventCost | None = None,
    transfer_cost: EventCost | None = None,
    loss_cost: EventCost | None = None,
    losses: str | None = None,
    start: SpeciesSource = "nj",
    patience: int | None = None,
    radius: int | str = DEFAULT_RADIUS,
    exact: bool = False,
    constraint: SpeciesTree | PathLike | Iterable[Iterable[str]] | None = None,
    outgroup: str | Iterable[str] = (),
    bootstrap: int = 0,
    margins: bool = False,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> SearchResult:
    """Search for the rooted species tree of least cost.

    The options are those of `gtp search`. `model` may be a custom cost or a `WeightedSum`.
    `start` is "nj", "stepwise", "random", a tree or a file.
    `constraint` is a tree, a file or a list of clades. The same seed gives the same result for
    any number of `jobs`.
    """
    settled = any_model(model, dup_cost, transfer_cost, loss_cost, losses)
    options = make_options(
        moves, seed, start, patience, radius, exact, constraint, outgroup, bootstrap, margins
    )
    control = Control(deadline=None if time_limit is None else time.monotonic() + time_limit)
    try:
        with Workers(jobs, scheduler) as workers:
            known = options.start if isinstance(options.start, SpeciesTree) else None
            search = Search(as_genes(genes, known), settled, options, control, workers)
            result = search.run()
        if search.failure:
            raise search.failure
        return result
    finally:
        control.stop()  # after a KeyboardInterrupt, the other threads end too

"""The whole search, from gene trees to a species tree."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gtp.costs.models import EventCost, Model, make_model
from gtp.costs.scoring import score_under
from gtp.errors import InputError, choice
from gtp.moves import MOVES
from gtp.search import DEFAULT_RADIUS, STARTS, parse_radius
from gtp.search.climbers import make_climber
from gtp.search.control import Candidate, Control, Settings, Stopped
from gtp.search.ratchet import Ratchet, default_patience
from gtp.search.starts import start_tree
from gtp.trees.genes import GeneTrees
from gtp.trees.species import SpeciesTree


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best tree that a search found.

    Attributes:
        tree: the rooted species tree.
        cost: its exact weighted cost, as `gtp.score` gives it.
        events: its number of events of each kind that the model has.
        seed: the seed that repeats the search.
        climbs: how many climbs were made.
        hits: how many of them reached `cost`.
        finished: False if the search was stopped before its own rule ended it.
    """

    tree: SpeciesTree
    cost: float
    events: Mapping[str, int]
    seed: int
    climbs: int
    hits: int
    finished: bool


def infer_species_tree(
    genes: GeneTrees,
    model: str = "dl",
    moves: str = "spr",
    seed: int | None = None,
    *,
    dup_cost: EventCost | None = None,
    transfer_cost: EventCost | None = None,
    loss_cost: EventCost | None = None,
    losses: str | None = None,
    start: str | SpeciesTree = "nj",
    patience: int | None = None,
    radius: int | str = DEFAULT_RADIUS,
    jobs: int | None = None,
) -> SearchResult:
    """Search for the rooted species tree of least cost.

    The options are those of `gtp search`. `start` is "nj", "stepwise", "random" or a tree.
    The same seed gives the same result for any number of `jobs`.
    """
    settled = make_model(model, dup_cost, transfer_cost, loss_cost, losses)
    control = Control()
    try:
        settings = Settings(moves, parse_radius(radius), jobs, control)
        return search(genes, settled, settings, seed, start, patience)
    finally:
        control.stop()  # after a KeyboardInterrupt, the other threads end too


def search(
    genes: GeneTrees, model: Model, settings: Settings,
    seed: int | None, start: str | SpeciesTree, patience: int | None,
) -> SearchResult:  # fmt: skip
    """Raises `Stopped` only if it is stopped before it has any tree."""
    moves, _, jobs, control = settings
    choice("moves", moves, MOVES)
    if not isinstance(start, SpeciesTree):
        choice("start, unless it is a SpeciesTree,", start, STARTS)
    seed = secrets.randbelow(2**31) if seed is None else int(seed)
    if seed < 0 or (patience or 0) < 0:
        raise InputError("the seed and the patience cannot be negative")
    if genes.reading.doubt:
        raise InputError(genes.reading.doubt)
    if not genes.weights.any():
        raise InputError("every family has weight 0, so all species trees cost the same")

    cost = control.goal = model.cost(genes, jobs)
    climber = make_climber(cost, settings)
    patience = round(default_patience(genes) * climber.effort) if patience is None else patience
    first = start_tree(climber, start, np.random.default_rng([seed, 0]))
    ratchet = Ratchet(climber, seed, patience, Candidate(first, cost.total(first)))
    control.offer(cost, ratchet.best)
    finished = False
    with suppress(Stopped):
        ratchet.run()
        finished = True
    best = ratchet.best if finished or control.best is None else control.best
    tree = SpeciesTree.from_topology(best.tree, genes.species)
    scored = score_under(model, genes, tree, jobs)
    hits = max(1, ratchet.hits) if best.cost == ratchet.best.cost else 1
    return SearchResult(
        tree, scored.cost, scored.events, seed, max(1, ratchet.climbs), hits, finished
    )

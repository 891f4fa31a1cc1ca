"""What a search is asked to do."""

import os
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from gtp.errors import choice, whole_number
from gtp.io.constraints import read_constraints, split_names
from gtp.io.exchange import is_dendropy
from gtp.io.species import SpeciesSource, as_species
from gtp.io.text import PathLike
from gtp.moves import MOVES
from gtp.search import DEFAULT_RADIUS, STARTS, parse_radius
from gtp.trees.clades import Group, groups_of
from gtp.trees.species import SpeciesTree


class Options(NamedTuple):
    moves: str
    seed: int
    start: str | SpeciesTree
    patience: int | None
    radius: int | None
    exact: bool
    groups: list[Group]
    outgroup: tuple[str, ...]
    bootstrap: int
    margins: bool


def make_options(
    moves: str = "spr",
    seed: int | None = None,
    start: SpeciesSource = "nj",
    patience: int | None = None,
    radius: int | str = DEFAULT_RADIUS,
    exact: bool = False,
    constraint: SpeciesTree | PathLike | Iterable[Iterable[str]] | None = None,
    outgroup: str | Iterable[str] = (),
    bootstrap: int = 0,
    margins: bool = False,
) -> Options:
    choice("moves", moves, MOVES)
    seed = secrets.randbelow(2**31) if seed is None else whole_number("the seed", seed)
    patience = None if patience is None else whole_number("the patience", patience)
    bootstrap = whole_number("the number of replicates", bootstrap)
    first = start if isinstance(start, str) and start in STARTS else as_species(start)
    if isinstance(constraint, SpeciesTree) or is_dendropy(constraint):
        groups = groups_of(as_species(constraint))
    elif isinstance(constraint, str | os.PathLike):
        groups = read_constraints(constraint)
    else:
        groups = [Group(_names(clade), None) for clade in constraint or ()]
    if isinstance(first, SpeciesTree) and first.marked:
        groups += groups_of(first)
    return Options(
        moves, seed, first, patience, parse_radius(radius), exact,
        groups, _names(outgroup), bootstrap, margins or bootstrap > 0,
    )  # fmt: skip


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return split_names(given) if isinstance(given, str) else tuple(given)

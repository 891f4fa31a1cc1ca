"""What a search is asked to do."""

import os
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from gtp.errors import InputError, choice
from gtp.io.constraints import read_constraints, split_names
from gtp.io.exchange import is_dendropy
from gtp.io.species import as_species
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
    start: str | SpeciesTree = "nj",
    patience: int | None = None,
    radius: int | str = DEFAULT_RADIUS,
    exact: bool = False,
    constraint: SpeciesTree | PathLike | Iterable[Iterable[str]] | None = None,
    outgroup: str | Iterable[str] = (),
    bootstrap: int = 0,
    margins: bool = False,
    encoding: str | None = None,
) -> Options:
    choice("moves", moves, MOVES)
    seed = secrets.randbelow(2**31) if seed is None else int(seed)
    if min(seed, patience or 0, bootstrap) < 0:
        raise InputError("the seed, the patience and the number of replicates cannot be negative")
    start = as_species(start) if is_dendropy(start) else start
    if isinstance(constraint, SpeciesTree) or is_dendropy(constraint):
        groups = groups_of(as_species(constraint))
    elif isinstance(constraint, str | os.PathLike):
        groups = read_constraints(constraint, encoding)
    else:
        groups = [Group(_names(clade), None) for clade in constraint or ()]
    if not isinstance(start, SpeciesTree):
        choice("start, unless it is a SpeciesTree,", start, STARTS)
    elif start.marked:
        groups += groups_of(start)
    return Options(
        moves, seed, start, patience, parse_radius(radius), exact,
        groups, _names(outgroup), bootstrap, margins or bootstrap > 0,
    )  # fmt: skip


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return split_names(given) if isinstance(given, str) else tuple(given)

"""Notice labels that are gene names, and find the option that would read them."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gtp.errors import count, some
from gtp.io.labels import Assign, by_regex, by_separator

Families = Sequence[list[str]]

_HAS_DIGIT = re.compile(r"\d").search


class _Spread(NamedTuple):
    """How a set of names is spread over the families."""

    names: list[str]
    lonely: float  # the share of names that only one family has
    fit: float  # names in a family, times the share of all names that this is


def _spread(families: Families) -> _Spread:
    seen = Counter(name for family in families for name in set(family))
    per_family = seen.total() / len(families)
    lonely = sum(times == 1 for times in seen.values()) / len(seen)
    return _Spread(sorted(seen), lonely, per_family**2 / len(seen))


def _options() -> Iterator[tuple[str, Assign]]:
    for separator in "_|@.- ":
        for end in "prefix", "suffix":
            extra = "" if separator == "_" else f" --separator={shlex.quote(separator)}"
            yield f"--label-rule {end}{extra}", by_separator(end, separator)
    for pattern in "^([^_]+_[^_]+)", "([^_]+_[^_]+)$", "^([^_]+_[^_]+_[^_]+)", "^([A-Za-z]+)":
        yield f"--label-regex {shlex.quote(pattern)}", by_regex(pattern)


def _better_rule(labels: Families, now: _Spread, numbered: bool) -> tuple[str, _Spread] | None:
    """The option whose species recur best. With `numbered`, it must cut off a serial number."""
    best: tuple[tuple[float, bool], str, _Spread] | None = None
    for option, assign in _options():
        species = [[name or "" for name in assign(family)] for family in labels]
        spread = _spread(species)
        if not spread.names[0] or not 2 <= len(spread.names) < len(now.names):
            continue
        if numbered and not all(
            _HAS_DIGIT(label.replace(name, "", 1))
            for family in zip(labels, species, strict=True)
            for label, name in zip(*family, strict=True)
        ):
            continue
        # In a lone family nothing can recur, so there the species must just become fewer.
        fewer = len(spread.names) <= 0.8 * len(now.names)
        if fewer if len(labels) == 1 else spread.fit > 1.1 * now.fit and spread.lonely <= 0.5:
            binomial = all(re.fullmatch(r"[A-Z][a-z]*_[a-z]+", name) for name in spread.names)
            if best is None or (spread.fit, binomial) > best[0]:
                best = (spread.fit, binomial), option, spread
    return best[1:] if best else None


def doubt_labels(labels: Families, species: Families, total: int, has_rule: bool) -> str | None:
    """Why `species`, read from a sample of families' `labels`, cannot be species, if so.

    `total` is the number of species in all families.
    """
    now = _spread(species)
    unshared = len(labels) > 1 and now.lonely > (0.5 if total >= 1000 else 0.9)
    repeats = sum(len(family) - len(set(family)) for family in species)
    if not unshared and (has_rule or repeats or not all(map(_HAS_DIGIT, now.names))):
        return None
    better = _better_rule(labels, now, numbered=not unshared)
    if not better and not (unshared and total > 50):
        return None
    found = f"{count(total, 'species', 'species')}, such as {some(now.names, limit=3)}"
    if has_rule:
        doubt = f"the label rule gives {found}, and few of them are in more than one family. "
    else:
        doubt = f"the labels look like gene names: taken whole, they give {found}. "
    if better:
        option, spread = better
        doubt += f"Try {option}, which gives {len(spread.names):,} species: {some(spread.names)}. "
        doubt += "If those are not your species, give --map with a gene-to-species table. "
    else:
        doubt += "Give --map with a gene-to-species table, or --species-list with the names. "
    way_out = "list them in --species-list" if has_rule else "give --label-rule whole"
    return f"{doubt}If the names were right as they were, {way_out}"

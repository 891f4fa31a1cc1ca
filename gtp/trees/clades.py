"""Species trees as sets of clades: distances and consensus. A clade is an integer's bits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gtp.errors import InputError
from gtp.trees.species import SpeciesTree

Clade = tuple[str, ...]


class Group(NamedTuple):
    """Species that must form a clade, among some others or among all."""

    clade: Clade
    among: Clade | None


def groups_of(tree: SpeciesTree) -> list[Group]:
    """A constraint tree's clades: all of them, or only those that are marked."""
    if tree.rooted_tag is False:
        raise InputError(f"{tree.source} is tagged [&U], but a constraint must be rooted")
    bits = clade_bits(tree, tree.species)
    inner = range(len(tree.species), tree.root)
    if not (nodes := [node for node in tree.marked or inner if node in inner]):
        raise InputError(
            f"{tree.source} has no clade below its root, so it constrains nothing. To keep its "
            "species together, list them on one line, with commas and no brackets"
        )
    return [Group(members(bits[node], tree.species), tree.species) for node in nodes]


def smaller_side(clade: int, species: int) -> int:
    """Of the split that a clade makes."""
    return min(clade, ((1 << species) - 1) ^ clade, key=lambda side: (side.bit_count(), side))


def labelled(tree: SpeciesTree, labels: Mapping[Clade, object]) -> SpeciesTree:
    clades = (members(bits, tree.species) for bits in clade_bits(tree, tree.species))
    return replace(tree, labels=tuple(map(str, map(labels.get, clades, tree.labels))))


def members(bits: int, species: Sequence[str]) -> Clade:
    return tuple(
        name for name, bit in zip(species, reversed(f"{bits:b}"), strict=False) if bit == "1"
    )


def clade_bits(tree: SpeciesTree, species: Sequence[str]) -> list[int]:
    """Each node's clade, where bit i is `species[i]` and other species are left out."""
    number = {name: 1 << i for i, name in enumerate(species)}
    bits = [number.get(name, 0) for name in tree.species]
    for children in tree.children[len(bits) :]:
        bits.append(sum(bits[child] for child in children))
    return bits


def tree_of_clades(species: Sequence[str], names: Mapping[int, str]) -> SpeciesTree:
    """The tree that has these compatible clades, with their labels, and no others."""
    leaves = len(species)
    clades = sorted({*names, (1 << leaves) - 1})  # a part is a smaller number than its whole
    tops = {1 << leaf: (1 << leaf, leaf) for leaf in range(leaves)}  # by lowest bit
    children: list[tuple[int, ...]] = [()] * leaves
    labels = list(species)
    for clade in (clade for clade in clades if clade & (clade - 1)):
        below, left = [], clade
        while left:
            bits, node = tops.pop(left & -left)
            below.append(node)
            left &= ~bits
        tops[clade & -clade] = clade, len(children)
        children.append(tuple(below))
        labels.append(names.get(clade, ""))
    tagged = True if len(children[-1]) > 2 else None
    return SpeciesTree(
        tuple(species), tuple(children), tuple(labels), (None,) * len(labels), rooted_tag=tagged
    )


def percent(part: int, whole: int) -> float:
    """A percentage to one decimal, which is 100 only for the whole."""
    value = min(round(100 * part / whole, 1), 100 if part == whole else 99.9)
    return int(value) if value == int(value) else value


def consensus(trees: Sequence[SpeciesTree], strict: bool) -> SpeciesTree:
    """The clades of all the trees; or those of more than half, labelled with their percentages."""
    species = trees[0].species
    seen = Counter(clade for tree in trees for clade in clade_bits(tree, species))
    del seen[(1 << len(species)) - 1]
    needed = len(trees) if strict else len(trees) // 2 + 1
    return tree_of_clades(
        species,
        {c: "" if strict else str(percent(n, len(trees))) for c, n in seen.items() if n >= needed},
    )


@dataclass(frozen=True)
class Comparison:
    """How two species trees differ on the species that they share.

    Attributes:
        species: the shared species.
        rooted_distance, unrooted_distance: the clades, or splits, that only one tree has.
        clades_only_in, splits_only_in: those, for the first tree and for the second. A split is
            given by its smaller side.
        clades, splits: how many each tree has, not counting those that every tree has.
    """

    species: Clade
    clades_only_in: tuple[list[Clade], ...]
    splits_only_in: tuple[list[Clade], ...]
    clades: tuple[int, ...]
    splits: tuple[int, ...]

    @property
    def rooted_distance(self) -> int:
        return sum(map(len, self.clades_only_in))

    @property
    def unrooted_distance(self) -> int:
        return sum(map(len, self.splits_only_in))


def compare_trees(first: SpeciesTree, second: SpeciesTree) -> Comparison:
    """The Robinson-Foulds distances of two trees, which need not be binary."""
    shared = tuple(sorted(set(first.species) & set(second.species)))
    if not shared:
        raise InputError(f"{first.source} and {second.source} have no species in common")

    def differing(a: set[int], b: set[int]) -> tuple[list[Clade], ...]:
        return tuple(
            sorted((members(bits, shared) for bits in own), key=lambda c: (len(c), c))
            for own in (a - b, b - a)
        )

    clades = [
        {bits for bits in clade_bits(tree, shared) if 1 < bits.bit_count() < len(shared)}
        for tree in (first, second)
    ]
    splits = [
        {side for c in own if (side := smaller_side(c, len(shared))).bit_count() > 1}
        for own in clades
    ]
    return Comparison(
        shared, differing(*clades), differing(*splits),
        tuple(map(len, clades)), tuple(map(len, splits)),
    )  # fmt: skip

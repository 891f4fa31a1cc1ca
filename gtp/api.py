"""Public functions of `gtp.trees`, made to take files and DendroPy trees like all the others."""

from gtp.io.species import SpeciesSource, as_species
from gtp.trees import clades, collapse
from gtp.trees.species import SpeciesTree


def compare_trees(first: SpeciesSource, second: SpeciesSource) -> clades.Comparison:
    """The Robinson-Foulds distances of two trees, on their shared species."""
    return clades.compare_trees(as_species(first), as_species(second))


def collapse_species(
    tree: SpeciesSource, *, length: float | None = None, support: str | float | None = None
) -> SpeciesTree:
    """The tree without its inner branches below this length or support, for `dli` and the like."""
    return collapse.collapse_species(as_species(tree), length=length, support=support)

"""Gene tree parsimony: species trees and family histories from gene trees.

The names in `__all__` are the public interface; subpackages are internal.
They load on first use, so that `gtp --help` never pays for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gtp.costs.scoring import Score, score
    from gtp.errors import InputError
    from gtp.io.genes import read_gene_trees
    from gtp.io.species import read_species_tree
    from gtp.search.infer import SearchResult, infer_species_tree
    from gtp.trees.genes import GeneTrees
    from gtp.trees.species import SpeciesTree

__version__ = "0.1.0"

__all__ = [
    "GeneTrees",
    "InputError",
    "Score",
    "SearchResult",
    "SpeciesTree",
    "infer_species_tree",
    "read_gene_trees",
    "read_species_tree",
    "score",
]

_HOMES = {
    "GeneTrees": "gtp.trees.genes",
    "InputError": "gtp.errors",
    "Score": "gtp.costs.scoring",
    "SearchResult": "gtp.search.infer",
    "SpeciesTree": "gtp.trees.species",
    "infer_species_tree": "gtp.search.infer",
    "read_gene_trees": "gtp.io.genes",
    "read_species_tree": "gtp.io.species",
    "score": "gtp.costs.scoring",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gtp' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Gene tree parsimony: species trees and family histories from gene trees.

The names in `__all__` are the public interface; subpackages are internal.
They load on first use, so that `gtp --help` never pays for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gtp.api import collapse_species, compare_trees
    from gtp.costs.recipes import WeightedSum
    from gtp.costs.scoring import Score
    from gtp.errors import InputError
    from gtp.io.genes import read_gene_trees
    from gtp.io.species import read_species_tree
    from gtp.reconcile.families import Reconciliations, common_support, reconcile_families
    from gtp.reconcile.family import Reconciliation
    from gtp.reconcile.history import History
    from gtp.reconcile.rules import TransferRules
    from gtp.reconcile.scoring import score
    from gtp.scorer import Scorer, Walk
    from gtp.search.infer import infer_species_tree
    from gtp.search.run import SearchResult
    from gtp.trees.genes import GeneTrees
    from gtp.trees.species import SpeciesTree

__version__ = "0.1.0"

__all__ = [
    "GeneTrees", "History", "InputError", "Reconciliation", "Reconciliations", "Score", "Scorer",
    "SearchResult", "SpeciesTree", "TransferRules", "Walk", "WeightedSum", "collapse_species",
    "common_support", "compare_trees", "infer_species_tree", "read_gene_trees",
    "read_species_tree", "reconcile_families", "score",
]  # fmt: skip

_HOMES = {
    "Scorer": "gtp.scorer",
    "Walk": "gtp.scorer",
    "WeightedSum": "gtp.costs.recipes",
    "GeneTrees": "gtp.trees.genes",
    "InputError": "gtp.errors",
    "Score": "gtp.costs.scoring",
    "SearchResult": "gtp.search.run",
    "compare_trees": "gtp.api",
    "SpeciesTree": "gtp.trees.species",
    "infer_species_tree": "gtp.search.infer",
    "read_gene_trees": "gtp.io.genes",
    "read_species_tree": "gtp.io.species",
    "History": "gtp.reconcile.history",
    "Reconciliation": "gtp.reconcile.family",
    "Reconciliations": "gtp.reconcile.families",
    "TransferRules": "gtp.reconcile.rules",
    "common_support": "gtp.reconcile.families",
    "reconcile_families": "gtp.reconcile.families",
    "score": "gtp.reconcile.scoring",
    "collapse_species": "gtp.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gtp' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

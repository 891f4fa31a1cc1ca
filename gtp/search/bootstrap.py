"""Bootstrap replicates over families."""

from dataclasses import replace

import numpy as np

from gtp.search.climbers import Climber
from gtp.search.control import Candidate, cheaper
from gtp.search.neighbours import interchanged, tied_prunes
from gtp.search.starts import start_tree
from gtp.trees.topology import Topology

_DRIFT = 6  # tries for each tied NNI


def replicate(climber: Climber, task: tuple[int, int, Topology]) -> Topology:
    """The tree of one resample of the families, for (seed, replicate number, best tree).

    A replicate climbs from a start of its own, since one that began at the best tree would
    favour it. It turns to the best tree only if its own climb ends at a dearer one.
    """
    seed, number, best = task
    rng, genes = np.random.default_rng([seed, 2, number]), climber.cost.genes
    families = np.flatnonzero(genes.weights)
    drawn, times = np.unique(rng.choice(families, len(families)), return_counts=True)
    sample = genes.take(drawn)
    climber = climber.over(replace(sample, weights=sample.weights * times))
    end = climber.climb(start_tree(climber, "nj", rng, random_ties=True), rng)
    if cheaper(climber.cost.total(best), end.cost):
        end = climber.climb(best, rng)
    return _drifted(climber, end, rng)


def _drifted(climber: Climber, now: Candidate, rng: np.random.Generator) -> Topology:
    """Wander among tied trees, so that no clade gets support from the way ties are broken."""
    tree, tied = now.tree, tied_prunes(climber.nni_costs(now), now.cost)
    for pruned in (
        rng.choice(tied, rng.binomial(2 * _DRIFT * len(tied), 0.5)).tolist() if tied else ()
    ):
        climber.settings.control.check()
        moved = interchanged(tree, pruned, climber.settings)
        if moved and not cheaper(now.cost, climber.cost.total(moved)):
            tree = moved
    return tree

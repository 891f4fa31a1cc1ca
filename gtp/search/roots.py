"""Try other roots of a species tree, with the families free to reroot."""

import numpy as np

from gtp.costs.protocol import Cost
from gtp.moves.tbr import rerooted, root_edges
from gtp.parallel import fan_out
from gtp.search.control import Candidate, Settings, cheaper

NEAR_ROOTS = 2  # the reach of a quick look at other roots


def best_root(
    cost: Cost, now: Candidate, settings: Settings, reach: int | None = None
) -> Candidate:
    """The tree at its cheapest allowed root within `reach` nodes; `now` if none is cheaper."""
    tree, root = now.tree, now.tree.root

    def cost_at(edge: int) -> float:
        settings.control.check()
        return cost.total(moved) if settings.allows(moved := rerooted(tree, root, edge)) else np.inf

    edges = root_edges(tree, root, reach)
    costs = fan_out(cost_at, edges, settings.jobs)
    if not costs or not cheaper(min(costs), now.cost):
        return now
    return Candidate(rerooted(tree, root, edges[int(np.argmin(costs))]), min(costs))

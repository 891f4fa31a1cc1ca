"""Try other roots of a species tree, with the families free to reroot."""

import numpy as np

from gtp.costs.protocol import Cost
from gtp.moves.tbr import rerooted, root_edges
from gtp.parallel import fan_out
from gtp.search.control import Candidate, Control, cheaper
from gtp.trees.topology import Topology


def root_costs(
    cost: Cost, tree: Topology, control: Control, jobs: int | None, reach: int | None = None
) -> dict[int, float]:
    """The exact cost with the root above each node, up to `reach` nodes from where it is."""
    root = tree.root

    def cost_at(edge: int) -> float:
        control.check()
        return cost.total(rerooted(tree, root, edge))

    edges = root_edges(tree, root, reach)
    return dict(zip(edges, fan_out(cost_at, edges, jobs), strict=True))


def best_root(
    cost: Cost, now: Candidate, control: Control, jobs: int | None, reach: int | None = None
) -> Candidate:
    """The tree at its cheapest root within `reach`; `now` itself if no root is cheaper."""
    costs = root_costs(cost, now.tree, control, jobs, reach)
    if not costs or not cheaper(min(costs.values()), now.cost):
        return now
    edge = list(costs)[int(np.argmin(list(costs.values())))]
    return Candidate(rerooted(now.tree, now.tree.root, edge), costs[edge])

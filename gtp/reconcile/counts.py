"""The numbers of events in a graph's histories."""

import numpy as np

from gtp.costs.models import Model
from gtp.jit import Array
from gtp.reconcile import graph as kinds
from gtp.reconcile.graph import Graph
from gtp.reconcile.setting import Setting


def _marks(*counted: int) -> Array:
    return np.isin(np.arange(kinds.NOTHING + 1), counted).astype(float)


_MARKS = {
    "duplications": _marks(kinds.DUPLICATION),
    "transfers": _marks(kinds.TRANSFER, kinds.TRANSFER_LOSS),
    "losses": _marks(kinds.LOSS, kinds.TRANSFER_LOSS),
    "deep_coalescences": _marks(kinds.COALESCENCE),
}


def event_ranges(graph: Graph, model: Model) -> dict[str, tuple[int, int]]:
    """The fewest and the most events of each kind that any optimum has."""
    ranges = {}
    for event in model.events:
        marks = _MARKS[event][graph.options.rows[:, kinds.KIND]]
        ranges[event] = int(marks[graph.best(-marks)].sum()), int(marks[graph.best(marks)].sum())
    return ranges


def leanest(graph: Graph, setting: Setting) -> tuple[float, dict[str, int]]:
    """The cost and events of the optimum with the fewest losses, then transfers, then the rest."""
    rows, model = graph.options.rows, setting.model
    toll, base = np.zeros(kinds.NOTHING + 1), rows[:, kinds.GENE].max() // 2 + 2
    for event in "losses", "transfers", "duplications", "deep_coalescences":
        toll = toll * base + _MARKS[event] * (event in model.events)
    rows = rows[graph.best(-toll[rows[:, kinds.KIND]])]
    seen = np.bincount(rows[:, kinds.KIND], minlength=len(toll))
    events = {event: int(_MARKS[event] @ seen) for event in model.events}
    sent = rows[_MARKS["transfers"][rows[:, kinds.KIND]] > 0].tolist()
    cost = sum(setting.transfer_price(row[kinds.SPECIES], row[kinds.DETAIL]) for row in sent)
    cost += model.duplication * events["duplications"] + model.loss * events.get("losses", 0)
    return cost, events

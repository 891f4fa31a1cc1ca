"""The graph of optimal histories under the models with transfers.

`_fill` runs the recurrence of `gtp.costs.dtl.recurrence`, with every rule of `TransferRules`,
and keeps the whole table. `_trace` then follows only the terms that reach each minimum.
"""

from typing import NamedTuple

import numpy as np

from gtp.errors import InputError
from gtp.jit import Array, helper, kernel
from gtp.reconcile.graph import (
    DUPLICATION,
    LEAF,
    LOSS,
    NOTHING,
    SPECIATION,
    TRANSFER,
    TRANSFER_LOSS,
    Graph,
)  # fmt: skip
from gtp.reconcile.recipients import Scratch, cheapest_transfers, may_send, new_scratch, price_of
from gtp.reconcile.setting import Terms
from gtp.reconcile.subtrees import Subtrees

#: The most (gene subtrees * table columns) of one family. A cell takes up to 12 bytes.
MAX_CELLS = 500_000_000

# A subtree's row has three blocks of n columns: its least cost if its top maps to s, if it
# starts anywhere on the branch above s, and if it is sent away from s.
_AT, _IN, _OUT = range(3)


class _Trace(NamedTuple):
    cost: Array
    vertex: Array  # of each cell of `cost`; 0 for none yet
    cells: Array  # and the other way round
    rows: Array
    offsets: Array
    used: Array  # vertices and options so far


def table_columns(terms: Terms) -> int:
    return 3 * len(terms.links.parent)


def check_size(terms: Terms, subtrees: int, name: str) -> None:
    if subtrees * table_columns(terms) > MAX_CELLS:
        raise InputError(
            f"family {name} is too large to reconcile with this species tree: it needs "
            f"{subtrees * table_columns(terms):,} table cells, and the limit is {MAX_CELLS:,}"
        )


def transfer_graph(subtrees: Subtrees, terms: Terms) -> Graph:
    cost = np.empty((len(subtrees.parts), table_columns(terms)))
    _fill(subtrees, terms, new_scratch(len(terms.links.parent)), cost)
    room = 16 * len(cost) + 64
    while True:
        trace = _Trace(
            cost, np.zeros(cost.shape, np.int32), np.empty((2 * room + 1, 2), np.int64),
            np.empty((room, 6), np.int64), np.zeros(2 * room + 2, np.int64), np.array([1, 0]),
        )  # fmt: skip
        _trace(subtrees, terms, trace)
        vertices, options = trace.used
        if options <= room:
            return Graph(trace.rows[:options].copy(), trace.offsets[: vertices + 1].copy())
        room *= 8


@kernel
def _fill(subtrees: Subtrees, terms: Terms, scratch: Scratch, cost: Array) -> None:
    links, n = terms.links, len(terms.links.parent)
    for gene in range(len(cost)):
        row, a, b = cost[gene], cost[subtrees.parts[gene, 0]], cost[subtrees.parts[gene, 1]]
        at, inside, out = row[:n], row[n : 2 * n], row[2 * n : 3 * n]
        for s in range(n):
            is_fork = links.offsets[s + 1] > links.offsets[s]
            if subtrees.species[gene] >= 0:
                at[s] = 0.0 if subtrees.species[gene] == s else np.inf
            else:
                sent = min(a[n + s] + b[2 * n + s], b[n + s] + a[2 * n + s])
                at[s] = min(sent, terms.duplication + a[n + s] + b[n + s])
                if is_fork:
                    left, right = (
                        links.children[links.offsets[s]],
                        links.children[links.offsets[s] + 1],
                    )
                    at[s] = min(at[s], a[n + left] + b[n + right], a[n + right] + b[n + left])
            inside[s] = at[s]
        # A transfer-loss can make another one worthwhile, so repeat until nothing gains.
        gained = True
        while gained:
            for s in range(n):
                for i in range(links.offsets[s], links.offsets[s + 1]):
                    inside[s] = min(inside[s], terms.loss + inside[links.children[i]])
            cheapest_transfers(
                links, terms.routes, inside if terms.lands_above else at, out, scratch
            )
            gained = False
            for s in range(n if terms.transfer_loss else 0):
                gained |= out[s] + terms.loss < inside[s]
                inside[s] = min(inside[s], out[s] + terms.loss)


@kernel
def _trace(subtrees: Subtrees, terms: Terms, t: _Trace) -> None:
    """List the options of every vertex that the root leads to. Stops if they do not fit."""
    n, lowest = len(terms.links.parent), np.inf
    for final in range(2):
        for gene in range(len(t.cost)):
            for s in range(n if subtrees.edge[gene] >= 0 else 0):
                lowest = min(lowest, t.cost[gene, s])
                if final and t.cost[gene, s] == lowest:
                    _add(t, NOTHING, gene, s, 0, gene, s, -1, 0)
    vertex = 1
    while vertex < t.used[0] and t.used[1] <= len(t.rows):
        t.offsets[vertex] = t.used[1]
        gene, column = t.cells[vertex, 0], t.cells[vertex, 1]
        if column >= n:
            _on_branch(terms, t, gene, column - n)
        elif subtrees.species[gene] >= 0:
            _add(t, LEAF, gene, column, 0, -1, 0, -1, 0)
        else:
            _at_node(terms, t, gene, column, subtrees.parts[gene, 0], subtrees.parts[gene, 1])
        vertex += 1
    t.offsets[vertex] = t.used[1]


@helper
def _at_node(terms: Terms, t: _Trace, gene: int, s: int, a: int, b: int) -> None:
    links, cost, n = terms.links, t.cost, len(terms.links.parent)
    goal, first = cost[gene, s], links.offsets[s]
    for side in range(links.offsets[s + 1] - first):
        one, other = links.children[first + side], links.children[first + 1 - side]
        if cost[a, n + one] + cost[b, n + other] == goal:
            _add(t, SPECIATION, gene, s, 0, a, n + one, b, n + other)
    if terms.duplication + cost[a, n + s] + cost[b, n + s] == goal:
        _add(t, DUPLICATION, gene, s, 0, a, n + s, b, n + s)
    for kept, sent in ((a, b), (b, a)):
        if cost[kept, n + s] + cost[sent, 2 * n + s] == goal:
            _send(terms, t, TRANSFER, gene, s, kept, n + s, sent)


@helper
def _on_branch(terms: Terms, t: _Trace, gene: int, s: int) -> None:
    links, cost, n = terms.links, t.cost[gene], len(terms.links.parent)
    goal, first = cost[n + s], links.offsets[s]
    if cost[s] == goal:
        _add(t, NOTHING, gene, s, 0, gene, s, -1, 0)
    for side in range(links.offsets[s + 1] - first):
        child = links.children[first + side]
        if terms.loss + cost[n + child] == goal:
            _add(t, LOSS, gene, s, 2 >> side, gene, n + child, -1, 0)
    if terms.transfer_loss and terms.loss + cost[2 * n + s] == goal:
        _send(terms, t, TRANSFER_LOSS, gene, s, -1, 0, gene)


@kernel
def _send(
    terms: Terms, t: _Trace, kind: int, gene: int, s: int, kept: int, column: int, sent: int
) -> None:
    """An option for each cheapest recipient of the subtree `sent` from s."""
    n = len(terms.links.parent)
    block = n * (_IN if terms.lands_above else _AT)
    for x in range(n):
        price = price_of(terms.routes, s, x) + t.cost[sent, block + x]
        if price == t.cost[sent, _OUT * n + s] and may_send(terms.links, terms.routes, s, x):
            _add(t, kind, gene, s, x, kept, column, sent, block + x)


@helper
def _add(
    t: _Trace,
    kind: int,
    gene: int,
    s: int,
    detail: int,
    a: int,
    a_column: int,
    b: int,
    b_column: int,
) -> None:
    """Add an option that leads to the cells (a, a_column) and (b, b_column); -1 is no subtree."""
    if t.used[1] < len(t.rows):
        row = t.rows[t.used[1]]
        row[0], row[1], row[2], row[3] = kind, gene, s, detail
        row[4], row[5] = _vertex(t, a, a_column), _vertex(t, b, b_column)
    t.used[1] += 1


@helper
def _vertex(t: _Trace, gene: int, column: int) -> int:
    if gene < 0:
        return -1
    if t.vertex[gene, column] == 0:
        t.vertex[gene, column] = t.used[0]
        t.cells[t.used[0], 0], t.cells[t.used[0], 1] = gene, column
        t.used[0] += 1
    return t.vertex[gene, column]

"""The share of all optimal histories in which a gene node has each event, mapping and recipient."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gtp.jit import Array
from gtp.reconcile.graph import DETAIL, EVENTS, GENE, KIND, LEAF, SPECIES, TRANSFER, Graph
from gtp.reconcile.subtrees import Subtrees


class Support(NamedTuple):
    """Shares of all optimal histories, for one gene node. A share is 1 only if it is all of them.

    `recipients` sums to the share of "transfer" in `events`.
    """

    events: Mapping[str, float]
    mappings: Mapping[str, float]
    recipients: Mapping[str, float]


class Tally:
    """Sums the graph's options by gene node. Over several roots, a node is a place in the tree."""

    def __init__(self, graph: Graph, subtrees: Subtrees, names: list[str]) -> None:
        rows, self._names = graph.options.rows, names
        at_node = np.flatnonzero(rows[:, KIND] < LEAF)
        nodes, shares = subtrees.source[rows[at_node, GENE]], graph.shares[at_node]
        kinds, mappings, details = (
            rows[at_node, KIND],
            rows[at_node, SPECIES],
            rows[at_node, DETAIL],
        )
        #: For each option, how many histories agree with it: the sum of its three shares.
        self.agreement = np.zeros(len(rows))
        self._tables: list[dict[int, dict[int, float]]] = []
        width = len(names) + len(EVENTS)
        for values in kinds, mappings, np.where(kinds == TRANSFER, details, width - 1):
            keys, key_of = np.unique(nodes * width + values, return_inverse=True)
            owners, outcomes = np.divmod(keys, width)
            sums = _exact_where_certain(np.bincount(key_of, shares, len(keys)), owners)
            self.agreement[at_node] += sums[key_of]
            table: dict[int, dict[int, float]] = {}
            for node, outcome, share in zip(
                owners.tolist(), outcomes.tolist(), sums.tolist(), strict=True
            ):
                if outcome != width - 1:
                    table.setdefault(node, {})[outcome] = share
            self._tables.append(table)

    def of(self, node: int) -> Support:
        events, mappings, recipients = (table.get(node, {}) for table in self._tables)
        return Support(
            {EVENTS[kind]: share for kind, share in events.items()},
            {self._names[s]: share for s, share in mappings.items()},
            {self._names[s]: share for s, share in recipients.items()},
        )


def _exact_where_certain(sums: Array, owners: Array) -> Array:
    """Rounding must neither spoil a share of 1 nor make one."""
    return np.where(np.bincount(owners)[owners] == 1, 1.0, np.minimum(sums, 1 - 1e-12))

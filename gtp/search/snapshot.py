"""A search's state as plain data, for checkpoints. Trees keep their node numbers."""

from collections.abc import Mapping
from typing import Any

from gtp.search.control import Candidate
from gtp.search.ratchet import State
from gtp.trees.topology import Topology, from_joins

_NUMBERS = "climbs", "stale", "hits", "sample", "polished", "ends"


def _plain(tree: Topology) -> list[list[int]]:
    return [tree.left[tree.leaves :].tolist(), tree.right[tree.leaves :].tolist()]


def _tree(plain: list[list[int]]) -> Topology:
    return from_joins(len(plain[0]) + 1, zip(*plain, strict=True))


def snapshot(state: State | None, replicates: dict[int, Topology]) -> dict[str, Any]:
    ratchet = state and {
        "tree": _plain(state.best.tree),
        "cost": state.best.cost,
        "ties": list(map(_plain, state.ties)),
        **{name: getattr(state, name) for name in _NUMBERS},
    }
    return {
        "ratchet": ratchet,
        "replicates": [[n, _plain(t)] for n, t in replicates.copy().items()],
    }


def restore(saved: Mapping[str, Any]) -> tuple[State | None, dict[int, Topology]]:
    state = (own := saved["ratchet"]) and State(
        Candidate(_tree(own["tree"]), own["cost"]),
        ties=list(map(_tree, own["ties"])),
        **{name: own[name] for name in _NUMBERS},
    )
    return state, {number: _tree(plain) for number, plain in saved["replicates"]}

"""One gene tree at a chosen root, with the labels, lengths and supports that it was read with."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gtp.trees.genes import GeneTrees
from gtp.trees.newick import quote, write_newick
from gtp.trees.polytomies import soft_nodes
from gtp.trees.shapes import Shapes
from gtp.trees.supports import is_support


class _Branch(NamedTuple):
    """What belongs to a branch, and so stays with it when the root moves."""

    length: str = ""
    support: str = ""
    comment: str = ""


@dataclass
class RootedFamily:
    """A binary tree in postorder, with children in the order in which they were written."""

    children: list[tuple[int, ...]]
    source: list[int]  # each node's number within the family's `Shapes`
    species: list[int]  # -1 for an inner node
    labels: list[str]
    lengths: list[str]
    comments: list[str]

    @property
    def root(self) -> int:
        return len(self.children) - 1

    def preorder_positions(self) -> list[int]:
        size, position = [1] * len(self.children), [0] * len(self.children)
        for node, children in enumerate(self.children):
            if children:
                size[node] += size[children[0]] + size[children[1]]
        for node in reversed(range(len(size))):
            if children := self.children[node]:
                position[children[0]] = position[node] + 1
                position[children[1]] = position[node] + 1 + size[children[0]]
        return position

    def newick(self, labels: list[str] | None = None, comments: list[str] | None = None) -> str:
        columns = labels or self.labels, self.lengths, comments or self.comments
        text = [
            quote(label) + (f":{length}" if length else "") + comment
            for label, length, comment in zip(*columns, strict=True)
        ]
        return write_newick(self.root, self.children, text)


class WrittenFamily:
    """A family's binary tree with its text. A resolved polytomy's new branches have length 0."""

    def __init__(self, genes: GeneTrees, family: int) -> None:
        shapes, forest = genes.shapes, genes.forest
        own = slice(*shapes.offsets[family : family + 2])
        self._species, origin = shapes.species[own].tolist(), shapes.origin[own]
        self._root = len(origin) - 1
        alone = Shapes(np.array([0, len(origin)]), shapes.gap[own], shapes.species[own], origin)
        known = np.flatnonzero((origin >= 0) & ~soft_nodes(alone))
        texts = (
            forest.labels(origin[known]),
            forest.lengths(origin[known]),
            forest.comments(origin[known]),
        )
        self._labels, self._comments = [""] * len(origin), [""] * len(origin)
        self._branches = [_Branch("0" if any(texts[1]) else "")] * len(origin)
        for node, label, length, comment in zip(known.tolist(), *texts, strict=True):
            inner = self._species[node] < 0 and node != self._root
            support = label if inner and is_support(label) else ""
            note = comment if inner and comment and is_support(comment) else ""
            self._branches[node] = _Branch(length, support, note)
            self._labels[node], self._comments[node] = (
                "" if support else label,
                "" if note else comment,
            )
        # A unary node follows its child in the forest, and lengthens the child's branch.
        degree = np.append(forest.degree[origin[known].min() : origin[-1] + 1], 0)
        for node in known[degree[origin[known] - origin[known].min() + 1] == 1].tolist():
            unary = int(origin[node]) + 1
            while forest.degree[unary] == 1:
                length = _sum(self._branches[node].length, forest.lengths(np.array([unary]))[0])
                self._branches[node] = self._branches[node]._replace(length=length)
                unary += 1

        self._children: list[list[int]] = []
        self._parent = [-1] * len(origin)
        position = origin.tolist()  # of each subtree's first leaf in the text
        for node, gap in enumerate(shapes.gap[own].tolist()):
            self._children.append([node - gap, node - 1] if gap else [])
            if gap:
                self._children[node].sort(key=position.__getitem__)
                position[node] = position[self._children[node][0]]
                self._parent[node - gap] = self._parent[node - 1] = node

    def rooted_at(self, edge: int) -> RootedFamily:
        """The tree with its root halfway along the branch above the node `edge`."""
        root, children, branches = self._root, self._children, self._branches
        labels, comments = self._labels, self._comments
        if root not in (edge, self._parent[edge]):
            children, branches = list(children), list(branches)
            path = [edge]
            while self._parent[path[-1]] != root:
                path.append(self._parent[path[-1]])
            beyond = sum(children[root]) - path[-1]
            top, other = branches[path[-1]], branches[beyond]
            branches[beyond] = _Branch(
                _sum(top.length, other.length),
                *(a or b for a, b in zip(other[1:], top[1:], strict=True)),
            )
            for below, node, above in zip(path, path[1:], [*path[2:], beyond], strict=False):
                children[node] = [sum(children[node]) - below, above]
                branches[node] = self._branches[below]
            half = _sum(branches[edge].length, scale=0.5)
            branches[edge] = branches[path[1]] = branches[edge]._replace(length=half)
            children[root], branches[root] = [edge, path[1]], _Branch()
            labels, comments = [*labels[:-1], ""], [*comments[:-1], ""]

        order, stack = [], [root]
        while stack:
            order.append(stack.pop())
            stack += children[order[-1]]
        order.reverse()
        number = dict(zip(order, range(len(order)), strict=True))
        return RootedFamily(
            children=[tuple(map(number.__getitem__, children[node])) for node in order],
            source=order,
            species=[self._species[node] for node in order],
            labels=[(children[n] and branches[n].support) or labels[n] for n in order],
            lengths=[branches[node].length for node in order],
            comments=[comments[node] + branches[node].comment for node in order],
        )


def _sum(*lengths: str, scale: float = 1) -> str:
    given = [length for length in lengths if length and length != "0"] or [max(lengths)]
    if not given[0] or (len(given) == 1 and scale == 1):
        return given[0]
    return f"{scale * sum(map(float, given)):.15g}"

"""Draw a species tree, with room for every name whatever its size."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gtp.errors import count
from gtp.reconcile.highways import Highway
from gtp.reconcile.species import NamedSpecies
from gtp.report.figures import as_svg, drawing
from gtp.report.markup import printable

_HIGHWAYS_DRAWN = 10  # as many as there are colours


class Cladogram:
    """Species are one unit apart and end at x = 0. Each node lies one unit before its children."""

    def __init__(self, species: NamedSpecies) -> None:
        self.species = species
        self.x, self.y = [0.0] * len(species.names), [0.0] * len(species.names)
        self._leaves = [node for node in species.preorder if not species.children[node]]
        for row, leaf in enumerate(self._leaves):
            self.y[leaf] = row
        for node, children in enumerate(species.children):
            if children:
                self.x[node] = min(self.x[child] for child in children) - 1
                self.y[node] = (self.y[children[0]] + self.y[children[-1]]) / 2
        self.start = [self.x[above] if above >= 0 else self.x[-1] - 1 for above in species.parent]

    @contextmanager
    def drawn(self, step: float, row: float) -> Iterator[Axes]:
        """Axes with the tree on them, at these inches for a unit of x and of y."""
        x, y, rows = self.x, self.y, len(self._leaves)
        with drawing(max(4, step * -self.start[-1]), row * (rows + 1)) as figure:
            axes = figure.add_axes((0, 0, 1, 1), xlim=(self.start[-1], 0), ylim=(rows, -1))
            axes.set_axis_off()
            lines = [[(self.start[s], y[s]), (x[s], y[s])] for s in range(len(x))]
            for s, children in enumerate(self.species.children):
                lines += [[(x[s], y[children[0]]), (x[s], y[children[-1]])]] if children else []
            axes.add_collection(LineCollection(lines, colors="#333333", capstyle="projecting"))
            for leaf in self._leaves:
                axes.text(0, y[leaf], " " + printable(self.species.names[leaf]), va="center")
            yield axes

    def middle(self, name: str) -> tuple[float, float]:
        node = self.species.number[name]
        return (self.start[node] + self.x[node]) / 2, self.y[node]


def highways_svg(species: NamedSpecies, highways: Sequence[Highway]) -> str:
    tree, shown = Cladogram(species), highways[:_HIGHWAYS_DRAWN]
    with tree.drawn(0.4, 0.3 if len(species.names) < 60 else 0.17) as axes:
        for way in shown:
            (ax, ay), (bx, by) = tree.middle(way.branch_a), tree.middle(way.branch_b)
            width = 0.8 + 4 * way.transfers / shown[0].transfers
            label = printable(f"{way.transfers:,.1f}: {way.branch_a} and {way.branch_b}")
            axes.plot([ax, bx], [ay, by], "o-", alpha=0.75, lw=width, ms=width + 2, label=label)
        if shown:
            axes.legend(title="Transfers", loc="upper right", bbox_to_anchor=(0, 1), frameon=False)
        for name in sorted({name for way in shown for name in way[:2]}):
            if species.children[node := species.number[str(name)]]:
                label = " " + printable(species.names[node])
                axes.text(tree.x[node], tree.y[node], label, va="center", size=7, color="#556677")
        part = f"The {len(shown)} busiest of " * (len(shown) < len(highways))
        axes.set_title(f"{part}{count(len(highways), 'highway')}", loc="left")
        return as_svg(axes.figure.figure)

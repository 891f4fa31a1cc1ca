"""Draw a species tree, with room for every name whatever its size."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import zip_longest

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gtp.errors import count
from gtp.reconcile.highways import Highway
from gtp.reconcile.species import NamedSpecies
from gtp.report.figures import as_svg, drawing
from gtp.report.markup import printable

_HIGHWAYS_DRAWN = 10  # as many as there are colours
_NARROWEST, _WIDEST = 5, 9  # inches
_LETTER = 0.058  # inches, at 7 points
_BLUE, _RED = "#0072b2", "#b34700"


class Cladogram:
    """Species are one unit of y apart, and end by x = 0. A unit of x is an inch."""

    def __init__(self, species: NamedSpecies, lengths: Sequence[float]) -> None:
        """Each branch gets at least its length. In a deep tree, the species are not lined up."""
        self.species = species
        self.x, self.y = [0.0] * len(species.names), [0.0] * len(species.names)
        self._leaves = [node for node in species.preorder if not species.children[node]]
        for row, leaf in enumerate(self._leaves):
            self.y[leaf] = row
        for node, children in enumerate(species.children):
            if children:
                self.x[node] = min(self.x[child] - lengths[child] for child in children)
                self.y[node] = (self.y[children[0]] + self.y[children[-1]]) / 2
        width = lengths[-1] - self.x[-1]
        self.x = [x * max(1, _NARROWEST / width) for x in self.x]
        for node in species.preorder[1:] if width > _WIDEST else ():
            self.x[node] = self.x[species.parent[node]] + lengths[node]
        self.start = [self.x[p] if p >= 0 else self.x[-1] - lengths[-1] for p in species.parent]

    @contextmanager
    def drawn(self, row: float) -> Iterator[Axes]:
        """Axes with the tree on them, at this many inches for each species."""
        x, y, rows = self.x, self.y, len(self._leaves)
        with drawing(-self.start[-1], row * (rows + 1)) as figure:
            axes = figure.add_axes((0, 0, 1, 1), xlim=(self.start[-1], 0), ylim=(rows, -1))
            axes.set_axis_off()
            lines = [[(self.start[s], y[s]), (x[s], y[s])] for s in range(len(x))]
            for s, children in enumerate(self.species.children):
                lines += [[(x[s], y[children[0]]), (x[s], y[children[-1]])]] if children else []
            axes.add_collection(LineCollection(lines, colors="#333333", capstyle="projecting"))
            for leaf in self._leaves:
                axes.text(x[leaf], y[leaf], " " + printable(self.species.names[leaf]), va="center")
            yield axes

    def middle(self, name: str) -> tuple[float, float]:
        node = self.species.number[name]
        return (self.start[node] + self.x[node]) / 2, self.y[node]


def events_svg(
    species: NamedSpecies,
    events: Mapping[str, Sequence[int]],
    supports: Sequence[str],
    measure: str,
) -> str:
    """Each branch has its events above it, and its support below."""
    counts = [" / ".join(f"{n:,}" for n in own) for own in zip(*events.values(), strict=True)]
    texts = zip_longest(counts, supports, [""] * len(species.names), fillvalue="")
    tree = Cladogram(species, [0.16 + _LETTER * max(map(len, own)) for own in texts])
    with tree.drawn(0.36 if len(species.names) < 60 else 0.28) as axes:
        for labels, colour, side, shift in (
            (counts, _BLUE, "bottom", -0.04),
            (supports, _RED, "top", 0.1),
        ):
            for node, text in enumerate(labels):
                if text:
                    axes.text(
                        tree.start[node] + 0.06,
                        tree.y[node] + shift,
                        text,
                        va=side,
                        size=7,
                        color=colour,
                    )
        kinds = " / ".join(kind.replace("_", " ") for kind in events)
        keys = [(f"Above a branch: {kinds}", _BLUE)] * bool(events)
        keys += [(f"Below a branch: {measure}", _RED)] * any(supports)
        for line, (text, colour) in enumerate(reversed(keys)):
            axes.annotate(
                text, (0, 1), (0, 13 * line), "axes fraction", "offset points", color=colour
            )
        return as_svg(axes.figure.figure)


def highways_svg(species: NamedSpecies, highways: Sequence[Highway]) -> str:
    tree, shown = Cladogram(species, [0.4] * len(species.names)), highways[:_HIGHWAYS_DRAWN]
    with tree.drawn(0.3 if len(species.names) < 60 else 0.17) as axes:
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

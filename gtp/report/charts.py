"""The small charts of a report."""

from collections.abc import Sequence

import numpy as np

from gtp.report.figures import as_svg, drawing
from gtp.report.markup import printable

_BLUE = "#0072b2"
_NAMED = 40  # species up to which each bar has its name


def progress_svg(ends: Sequence[float]) -> str:
    climbs = range(1, len(ends) + 1)
    with drawing(7, 2.6) as figure:
        axes = figure.subplots()
        axes.plot(climbs, ends, "o", color="#999999", markersize=4, label="end of a climb")
        axes.step(
            climbs, np.minimum.accumulate(ends), where="post", color=_BLUE, label="lowest so far"
        )
        axes.set(xlabel="Climb", ylabel="Cost")
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params("x", integer=True)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return as_svg(figure)


def coverage_svg(species: Sequence[str], percentages: Sequence[float]) -> str:
    """The species come from the least covered to the best."""
    places = np.arange(len(species))
    with drawing(7, 0.8 + 0.18 * len(species) if len(species) <= _NAMED else 2.6) as figure:
        axes, label = figure.subplots(), "Families that have the species (%)"
        if len(species) <= _NAMED:
            axes.barh(places, percentages, color=_BLUE, tick_label=list(map(printable, species)))
            axes.set(xlabel=label, xlim=(0, 100), ylim=(len(species) - 0.4, -0.6))
        else:
            axes.stairs(percentages, fill=True, color=_BLUE)
            axes.set(xlabel="Species, the least covered first", ylabel=label, ylim=(0, 100))
            axes.margins(x=0)
        return as_svg(figure)

"""`gtp regions`."""

from fractions import Fraction
from typing import Any

import click

from gtp.cli.console import Console
from gtp.cli.options import GeneInput, cluster_options, family_numbers, gene_options, model_choice
from gtp.cli.sections import Sectioned
from gtp.costs.models import Model, event_cost
from gtp.errors import InputError


@click.command(
    "regions", cls=Sectioned, short_help="Which event counts are optimal for which event costs."
)
@click.option("--species", metavar="TREE", required=True, help="The rooted binary species tree.")
@model_choice(["dtl", "dt"])
@click.option(
    "--dup-range", metavar="LOW:HIGH",
    help="For dtl: the window's duplication costs.  [0 to twice your dearest event]",
)  # fmt: skip
@click.option("--transfer-range", metavar="LOW:HIGH", help="And its transfer costs.")
@click.option(
    "--draw", metavar="FAMILY", multiple=True,
    help="With -o: a plot of the family with this name or number. May be repeated.",
)  # fmt: skip
@gene_options
@cluster_options
def command(
    inputs: GeneInput, species: str, model: Model, dup_range: str | None,
    transfer_range: str | None, draw: tuple[str, ...], console: Console,
) -> None:  # fmt: skip
    """Show how the optimal numbers of events depend on the event costs.

    GENES are files, folders or - for standard input. A table goes to standard output: first the
    sum over all families, then each one. -o adds a plot that marks your own costs.
    """
    from gtp.reconcile.regions.charts import LineChart, PlaneChart, exact, solve_part
    from gtp.report import summary, tables
    from gtp.report.regions import describe_regions, region_record, region_row, regions_svg

    folder = console.folder("regions.tsv", "regions.svg", "regions_*.svg", "summary.json")
    if draw and not folder:
        raise click.UsageError("--draw writes files: give -o DIR")
    if model.name == "dt" and (dup_range or transfer_range):
        raise click.UsageError("--model dt covers all costs, so it takes no window")
    workers = console.workers()
    tree = inputs.species_tree(species)
    ranges = _range(dup_range, "--dup-range"), _range(transfer_range, "--transfer-range")
    chart: Any = LineChart(tree, model) if model.name == "dt" else PlaneChart(tree, model, *ranges)
    genes = inputs.read(console, tree, model).numbered_as(tree.species)
    drawn = family_numbers(draw, genes.names.tolist())

    solved, spans = [], genes.spans(4000)
    with console.progress() as show:
        for own in workers.stream(
            solve_part, chart, map(genes.part, spans), len(spans), lambda: None
        ):
            solved += own
            show(len(solved), len(genes), "families")
    total = chart.total(solved, list(map(exact, genes.weights.tolist())))
    console.lap("solving")
    console.say(*describe_regions(total))

    overall = list(map(region_record, total))
    families = [
        {"name": name, "regions": list(map(region_record, chart.regions(own)))}
        for name, own in zip(genes.names, solved, strict=True)
    ]
    text = summary.as_json({
        "model": model.name, "species": len(genes.species), "families": len(genes),
        "given_costs": list(map(str, chart.given)), "regions": overall, "per_family": families,
    })  # fmt: skip
    lines = list(tables.table(
        {"family": number or "all", "name": own["name"]} | region_row(record)
        for number, own in enumerate([{"name": None, "regions": overall}, *families])
        for record in own["regions"]
    ))  # fmt: skip
    click.echo(text if console.as_json else "\n".join(lines))
    if folder:
        folder.write("regions.tsv", lines)
        folder.write("regions.svg", [regions_svg("All families", total, chart.given)])
        for number in drawn:
            title, own = f"Family {genes.names[number - 1]}", chart.regions(solved[number - 1])
            folder.write(f"regions_{number}.svg", [regions_svg(title, own, chart.given)])
        folder.write("summary.json", [text])
        console.finish()


def _range(text: str | None, option: str) -> tuple[Fraction, Fraction] | None:
    from gtp.reconcile.regions.charts import exact

    if text is None:
        return None
    ends = [exact(event_cost(end, f"each end of {option}")) for end in text.split(":")]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"{option} must be LOW:HIGH, such as 0.5:4, not {text!r}")
    return ends[0], ends[1]

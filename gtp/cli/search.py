"""`gtp search`."""

import time

import click

from gtp.cli.console import Console, stop_on_interrupt
from gtp.cli.options import GeneInput, gene_options, model_options, run_options, seed_option
from gtp.cli.warmup import compiling_ahead
from gtp.costs.models import Model
from gtp.errors import InputError
from gtp.moves import MOVES
from gtp.search import DEFAULT_RADIUS, STARTS, parse_radius


@click.command("search", short_help="Infer a rooted species tree.")
@model_options
@click.option(
    "--moves",
    type=click.Choice(MOVES),
    default="spr",
    show_default=True,
    help="The moves that climbs make.",
)
@click.option(
    "--start",
    metavar="FILE|" + "|".join(STARTS),
    default="nj",
    show_default=True,
    help="A species tree to start from, or how to build one: neighbour joining, stepwise "
    "addition or at random.",
)
@click.option(
    "--patience",
    type=click.IntRange(min=0),
    metavar="N",
    help="Stop after N climbs without a gain; 0 makes one climb.  [scales with the problem]",
)
@click.option(
    "--radius",
    metavar="N|all",
    default=str(DEFAULT_RADIUS),
    show_default=True,
    help="For dtl and dt: no move across up to N nodes improves the result. With 'all', no move "
    "at all does, as always under the other models.",
)
@seed_option
@gene_options
@run_options
def command(
    inputs: GeneInput, model: Model, moves: str, start: str, patience: int | None,
    radius: str, seed: int | None, console: Console,
) -> None:  # fmt: skip
    """Infer the rooted species tree that explains the gene trees at the least cost.

    GENES are files, folders or - for standard input. The tree goes to standard output as one
    line of Newick. Ctrl-C ends the search and prints the best tree so far.
    """
    from gtp.costs.scoring import score_under
    from gtp.report import diagnostics, summary, tables
    from gtp.search.control import Control, Settings, Stopped
    from gtp.search.infer import search
    from gtp.trees.coverage import Coverage

    model.require_search()
    folder = console.folder("species_tree.nwk", "families.tsv", "summary.json")
    reach = parse_radius(radius)
    if not model.has_transfers:
        click.get_current_context().with_resource(compiling_ahead(console.jobs))
    first = start if start in STARTS else inputs.species_tree(start)
    genes = inputs.read(console, None if isinstance(first, str) else first, describe=False)
    if genes.reading.doubt:
        raise InputError(genes.reading.doubt)
    console.say(*summary.describe_input(genes))
    console.warn(*diagnostics.coverage_warnings(genes, Coverage(genes), model))
    console.say(f"Model: {model.describe()}; {moves.upper()} moves.")

    began = time.monotonic()
    with console.progress("climbs") as draw:
        control = Control(lambda p: draw(p.climbs, p.expected, f"cost {p.cost:,.10g}"))
        settings = Settings(moves, reach, console.jobs, control)
        try:
            with stop_on_interrupt(control.stop):
                result = search(genes, model, settings, seed, first, patience)
        except Stopped:
            raise KeyboardInterrupt from None

    if result.finished:
        console.warn(*diagnostics.root_warnings(genes, result.tree.topology()))
    record = summary.as_json(summary.search_record(genes, model, result))
    console.say(*summary.describe_search(result, time.monotonic() - began))
    click.echo(record if console.as_json else result.tree.newick())
    if folder:
        score = score_under(model, genes, result.tree, console.jobs)
        folder.write("species_tree.nwk", [result.tree.newick()])
        folder.write("families.tsv", tables.table(summary.family_rows(genes, score)))
        folder.write("summary.json", [record])
    if not result.finished:
        console.warn("The search was interrupted: this is the best tree so far.")
        raise SystemExit(130)

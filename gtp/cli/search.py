"""`gtp search`."""

from typing import Any

import click

from gtp.cli.console import Console
from gtp.cli.options import (
    GeneInput,
    gene_options,
    long_run_options,
    search_model_options,
    seed_option,
)
from gtp.cli.sections import Sectioned
from gtp.cli.warmup import compiling_ahead
from gtp.costs.recipes import AnyModel
from gtp.errors import InputError
from gtp.moves import MOVES
from gtp.report.folder import CHECKPOINT
from gtp.search import DEFAULT_RADIUS, STARTS


@click.command("search", cls=Sectioned, short_help="Infer a rooted species tree.")
@search_model_options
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
@click.option("--exact", is_flag=True, help="Prove the optimum: dl, dup or dc, up to 20 species.")
@click.option(
    "--constraint",
    metavar="FILE",
    multiple=True,
    help="Clades to keep: a tree, which may be partial, or lines of species with commas.",
)
@click.option(
    "--outgroup", metavar="A,B", multiple=True, help="The species on one side of the root."
)
@click.option(
    "--bootstrap",
    type=click.IntRange(0, 1_000_000),
    default=0,
    metavar="N",
    help="Label the tree with its support in N resamples of the families.",
)
@click.option(
    "--margins",
    is_flag=True,
    help="Score each clade's alternatives, and all other roots. -o and --bootstrap imply it.",
)
@seed_option
@gene_options
@long_run_options
def command(
    inputs: GeneInput,
    model: AnyModel,
    start: str,
    margins: bool,
    constraint: tuple[str, ...],
    outgroup: tuple[str, ...],
    seed: int | None,
    console: Console,
    **given: Any,
) -> None:
    """Infer the rooted species tree that explains the gene trees at the least cost.

    GENES are files, folders or - for standard input. The tree goes to standard output as one
    line of Newick. Ctrl-C ends the search and prints the best tree so far. -o adds supports,
    checkpoints and report.html.
    """
    from gtp.cli.searching import SO_FAR, SearchRun
    from gtp.io.constraints import read_constraints
    from gtp.report import diagnostics, inference, page, summary
    from gtp.search.options import make_options
    from gtp.trees.coverage import Coverage

    model.require_search()
    folder = console.folder(*inference.FILES, *page.FILES, CHECKPOINT, SO_FAR)
    workers = console.workers()
    if not model.has_transfers:
        click.get_current_context().with_resource(compiling_ahead(console.jobs))
    first = start if start in STARTS else inputs.species_tree(start)
    options = make_options(
        start=first, seed=console.record.seed if console.record else seed,
        outgroup=",".join(outgroup), margins=margins or bool(folder), **given,
    )  # fmt: skip
    for path in constraint:
        options.groups.extend(read_constraints(path, inputs.options["encoding"]))
    genes = inputs.read(console, None if isinstance(first, str) else first)
    if genes.reading.doubt:
        raise InputError(genes.reading.doubt)
    console.say(*summary.describe_input(genes))
    console.warn(*diagnostics.coverage_warnings(genes, Coverage(genes), model))
    console.warn(*diagnostics.polytomy_warnings(genes, model))
    console.say(f"Model: {model.describe()}; {options.moves.upper()} moves.")
    SearchRun(genes, model, options, console, folder, workers).run()

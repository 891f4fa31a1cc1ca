"""`gtp simulate`."""

import json
import math
import random
import secrets

import click

from gtp.cli.console import Console
from gtp.cli.options import Decorator, bundle, output_options, seed_option
from gtp.cli.sections import Sectioned
from gtp.errors import count
from gtp.report.tables import table
from gtp.simulate.families import Process, observed_newick, simulate_family
from gtp.simulate.species import YuleTree


def _finite(context: click.Context, option: click.Parameter, value: float) -> float:
    if math.isnan(value):
        raise click.BadParameter("it must be a number")
    return value


def _number(flag: str, name: str, default: float, most: float, text: str) -> Decorator:
    return click.option(
        flag, name, type=click.FloatRange(0, most), metavar="X", callback=_finite,
        default=default, show_default=True, help=text,
    )  # fmt: skip


def _whole(flag: str, default: int, least: int, text: str) -> Decorator:
    return click.option(
        flag, type=click.IntRange(least, 1_000_000), metavar="N",
        default=default, show_default=True, help=text,
    )  # fmt: skip


@click.command(
    "simulate", cls=Sectioned, short_help="A species tree and gene families with a known history."
)
@_whole("--species", 20, 2, "Number of species.")
@_whole("--families", 100, 1, "Number of families.")
@bundle(
    "process",
    Process,
    duplication=_number("--dup-rate", "duplication", 0.3, 1e4, "Duplications per gene."),
    transfer=_number("--transfer-rate", "transfer", 0, 1e4, "Transfers per gene."),
    loss=_number("--loss-rate", "loss", 0.3, 1e4, "Losses per gene."),
    sorting=_number(
        "--ils", "sorting", 0, 1e4, "Lineage sorting: the mean time for two lineages to coalesce."
    ),
    missing=_number("--missing", "missing", 0, 1, "Chance that a family lacks a species' genes."),
    error=_number("--error", "error", 0, 1, "Chance that a gene tree branch is rearranged (NNI)."),
    min_leaves=_whole("--min-leaves", 2, 1, "Draw smaller families again."),
)
@click.option("--gene-names", is_flag=True, help="Label genes S01_1, S01_2, ... and not S01.")
@click.option("--unrooted", is_flag=True, help="Tag the gene trees [&U].")
@seed_option
@output_options
def command(
    species: int, families: int, process: Process, gene_names: bool, unrooted: bool,
    seed: int | None, console: Console,
) -> None:  # fmt: skip
    """Simulate a Yule species tree, and gene families by birth and death along it.

    The unit of time is the species tree's height. With -o, writes species.nwk, genes.nwk and
    events.tsv. Without, prints the gene trees, and the species tree in the summary.
    """
    folder = console.folder("species.nwk", "genes.nwk", "events.tsv")
    seed = console.record.seed if console.record else seed
    seed = secrets.randbelow(2**31) if seed is None else seed
    tree = YuleTree(species, random.Random(seed))
    genes, rows = [], []
    with console.progress() as draw:
        for number in range(1, families + 1):
            rng = random.Random(f"{seed} {number}")
            family = simulate_family(tree, process, rng)
            genes.append(observed_newick(family, process.error, rng, gene_names, unrooted))
            events = {kind: family.events[kind] for kind in ("duplications", "transfers", "losses")}
            rows.append({"family": number, "genes": family.leaves, **events})
            draw(number, families, "families")

    leaves = sum(row["genes"] for row in rows)
    console.say(
        f"Simulated {count(families, 'family', 'families')}: {count(leaves, 'gene')} "
        f"of {species:,} species (seed {seed})."
    )
    if folder:
        folder.write("species.nwk", [tree.newick()])
        folder.write("genes.nwk", genes)
        folder.write("events.tsv", table(rows))
        console.finish()
    if console.as_json:
        record = {"species": species, "families": families, "seed": seed, "tree": tree.newick()}
        click.echo(json.dumps(record if folder else record | {"gene_trees": genes}))
    elif not folder:
        console.say(f"Species tree: {tree.newick()}")
        click.echo("\n".join(genes))

"""`gtp reconcile`."""

from collections.abc import Sequence

import click

from gtp.cli.console import Console
from gtp.cli.options import (
    GeneInput,
    SpeciesInput,
    family_numbers,
    gene_options,
    long_run_options,
    model_options,
    seed_option,
    species_options,
    transfer_options,
)  # fmt: skip
from gtp.cli.sections import Sectioned
from gtp.costs.models import Model, make_model
from gtp.errors import InputError
from gtp.reconcile.rules import HIGHWAY_DEVIATIONS, TransferRules
from gtp.report.folder import CHECKPOINT


@click.command("reconcile", cls=Sectioned, short_help="The event history of each family.")
@species_options()
@model_options
@click.option(
    "--also-costs",
    metavar="D,T,L",
    multiple=True,
    help="Other duplication, transfer and loss costs; supports then show what holds under all. "
    "May be repeated.",
)
@transfer_options
@click.option("--pairs", is_flag=True, help="With -o: list orthologs, paralogs and xenologs.")
@click.option(
    "--samples", type=click.IntRange(min=0), default=0, metavar="N",
    help="With -o: N uniform draws from each family's optimal histories.",
)  # fmt: skip
@click.option(
    "--enumerate", "listed", type=click.IntRange(min=0), default=0, metavar="N",
    help="With -o: up to N of each family's optimal histories.",
)  # fmt: skip
@click.option(
    "--draw", metavar="FAMILY", multiple=True,
    help="With -o: an SVG of the family with this name or number. May be repeated.",
)  # fmt: skip
@click.option(
    "--highway-threshold", type=click.FloatRange(0, 1e6), metavar="X",
    default=HIGHWAY_DEVIATIONS, show_default=True,
    help="A highway has X standard deviations more transfers than the mean pair.",
)  # fmt: skip
@seed_option
@gene_options
@long_run_options
def command(
    inputs: GeneInput, species: SpeciesInput, model: Model, also_costs: tuple[str, ...],
    rules: TransferRules, pairs: bool, samples: int, listed: int, draw: tuple[str, ...],
    highway_threshold: float, seed: int | None, console: Console,
) -> None:  # fmt: skip
    """Explain each family by its cheapest events, with exact support for each.

    GENES are files, folders or - for standard input. A table of the families goes to standard
    output. -o adds every node, loss and branch as tables, NHX, recPhyloXML and RANGER-DTL text,
    and report.html.
    """
    from gtp.cli.reconciling import ReconcileRun
    from gtp.reconcile.families import check_sizes
    from gtp.reconcile.setting import Setting
    from gtp.report import page
    from gtp.report.histories.batches import Order
    from gtp.report.histories.formats import Extras
    from gtp.report.histories.ledger import FILES

    folder = console.folder(*FILES, *page.FILES, CHECKPOINT)
    if not folder and (pairs or samples or listed or draw):
        raise click.UsageError(
            "--pairs, --samples, --enumerate and --draw write files: give -o DIR"
        )
    workers = console.workers()
    (setting,) = species.settings(inputs, model, rules, console)
    tree = setting.species.tree
    others = tuple(Setting(tree, variant, rules) for variant in _variants(model, also_costs))
    genes = inputs.read(console, tree, model)
    check_sizes(genes, setting)
    drawn = frozenset(family_numbers(draw, genes.names.tolist()))
    record = console.record
    extras = Extras(pairs, samples, listed, drawn, record.seed or 0) if record else None
    order = Order(setting, others, bool(folder), extras)
    ReconcileRun(genes, order, console, folder).run(workers, highway_threshold)


def _variants(model: Model, settings: Sequence[str]) -> list[Model]:
    variants = []
    for text in settings:
        if text.count(",") != 2:
            raise InputError(f"--also-costs needs three numbers, such as 2,4,1, not {text!r}")
        duplication, transfer, loss = text.split(",")
        variants.append(make_model(model.name, duplication, transfer, loss, model.losses))
    return variants

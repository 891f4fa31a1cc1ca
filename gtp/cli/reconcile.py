"""`gtp reconcile`."""

import math
import secrets
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import click

from gtp.cli.console import Console
from gtp.cli.options import (
    GeneInput,
    SpeciesInput,
    family_numbers,
    gene_options,
    model_options,
    run_options,
    seed_option,
    species_options,
    transfer_options,
)  # fmt: skip
from gtp.costs.models import Model, make_model
from gtp.errors import InputError
from gtp.reconcile.rules import TransferRules


@click.command("reconcile", short_help="The event history of each family.")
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
    "--highway-threshold", type=click.FloatRange(0, 1e6), default=1.5, show_default=True,
    metavar="X", help="A highway has X standard deviations more transfers than the mean pair.",
)  # fmt: skip
@seed_option
@gene_options
@run_options
def command(
    inputs: GeneInput, species: SpeciesInput, model: Model, also_costs: tuple[str, ...],
    rules: TransferRules, pairs: bool, samples: int, listed: int, draw: tuple[str, ...],
    highway_threshold: float, seed: int | None, console: Console,
) -> None:  # fmt: skip
    """Explain each family by its cheapest events, with exact support for each.

    GENES are files, folders or - for standard input. A table of the families goes to standard
    output. -o adds every node, loss and branch as tables, NHX, recPhyloXML and RANGER-DTL text.
    """
    from gtp.costs.scoring import tidy
    from gtp.reconcile.families import Reconciliations
    from gtp.reconcile.highways import find_highways
    from gtp.reconcile.resolution import resolved
    from gtp.reconcile.setting import Setting
    from gtp.report import summary, tables
    from gtp.report.histories.branches import BranchTotals
    from gtp.report.histories.record import Record
    from gtp.report.histories.writer import FILES, Extras, HistoryWriter

    folder = console.folder(*FILES)
    if not folder and (pairs or samples or listed or draw):
        raise click.UsageError(
            "--pairs, --samples, --enumerate and --draw write files: give -o DIR"
        )
    (setting,) = species.settings(inputs, model, rules, console)
    tree = setting.species.tree
    others = [Setting(tree, variant, rules) for variant in _variants(model, also_costs)]
    genes = resolved(inputs.read(console, tree), setting)  # one resolution serves all the costs
    drawn = family_numbers(draw, genes.names.tolist())
    families, *variants = (Reconciliations(genes, s) for s in (setting, *others))
    console.say(f"Model: {model.describe()}.")

    seed = secrets.randbelow(2**31) if seed is None else seed
    writer = folder and HistoryWriter(folder, setting.species, Extras(pairs, samples, listed), seed)
    branches = BranchTotals(setting.species)
    rows: list[dict[str, Any]] = []
    events: Counter[str] = Counter()
    with writer or nullcontext(), console.progress() as show:
        for number, (family, *alike) in enumerate(zip(families, *variants, strict=True), 1):
            record = Record(number, family, alike, setting.species, model.has_transfers)
            rows.append(record.row)
            events.update(family.totals.events)
            branches.add_transfers(record)
            if writer:
                branches.add(record)
                writer.add(record, number in drawn)
            show(number, len(genes), "families")
        cost = tidy(math.fsum(row["cost"] for row in rows))
        totals = summary.totals(genes, model, cost, events) | ({"seed": seed} if samples else {})
        highways = find_highways(branches.expected, setting, highway_threshold)
        if model.has_transfers:
            totals["highways"] = [way._asdict() for way in highways]
        text = summary.as_json(totals | {"per_family": rows})
        if writer:
            writer.finish(text, branches, highways if model.has_transfers else None)

    console.say(summary.describe_cost(cost, events), *summary.describe_optima(rows))
    console.say(*summary.describe_highways(highways))
    console.say(*[f"Samples: seed {seed}."] * bool(samples))
    if untimed := sum(not row.get("time_consistent", True) for row in rows):
        console.warn(
            f"For {summary.families(untimed)}, no optimal history was found whose transfers can "
            "be ordered in time; see the column time_consistent."
        )
    click.echo(text if console.as_json else "\n".join(tables.table(rows)))


def _variants(model: Model, settings: Sequence[str]) -> list[Model]:
    variants = []
    for text in settings:
        if text.count(",") != 2:
            raise InputError(f"--also-costs needs three numbers, such as 2,4,1, not {text!r}")
        duplication, transfer, loss = text.split(",")
        variants.append(make_model(model.name, duplication, transfer, loss, model.losses))
    return variants

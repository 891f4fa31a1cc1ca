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
    gene_options,
    model_options,
    run_options,
    seed_option,
    transfer_options,
)  # fmt: skip
from gtp.costs.models import Model, make_model
from gtp.errors import InputError, some
from gtp.reconcile.rules import TransferRules


@click.command("reconcile", short_help="The event history of each family.")
@click.option("--species", metavar="TREE", required=True, help="The rooted species tree.")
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
@seed_option
@gene_options
@run_options
def command(
    inputs: GeneInput, species: str, model: Model, also_costs: tuple[str, ...],
    rules: TransferRules, pairs: bool, samples: int, listed: int, draw: tuple[str, ...],
    seed: int | None, console: Console,
) -> None:  # fmt: skip
    """Explain each family by its cheapest events, with exact support for each.

    GENES are files, folders or - for standard input. A table of the families goes to standard
    output. -o adds every node, loss and branch as tables, NHX, recPhyloXML and RANGER-DTL text.
    """
    from gtp.costs.scoring import tidy
    from gtp.reconcile.families import Reconciliations
    from gtp.reconcile.setting import Setting
    from gtp.report import summary, tables
    from gtp.report.histories.record import Record
    from gtp.report.histories.writer import FILES, Extras, HistoryWriter

    folder = console.folder(*FILES)
    if not folder and (pairs or samples or listed or draw):
        raise click.UsageError(
            "--pairs, --samples, --enumerate and --draw write files: give -o DIR"
        )
    tree = inputs.species_tree(species)
    setting, *others = (Setting(tree, m, rules) for m in (model, *_variants(model, also_costs)))
    genes = inputs.read(console, tree)
    drawn = _numbers(draw, genes.names.tolist())
    families, *variants = (Reconciliations(genes, s) for s in (setting, *others))
    console.say(f"Model: {model.describe()}.")

    seed = secrets.randbelow(2**31) if seed is None else seed
    writer = folder and HistoryWriter(folder, setting.species, Extras(pairs, samples, listed), seed)
    rows: list[dict[str, Any]] = []
    events: Counter[str] = Counter()
    with writer or nullcontext(), console.progress("families") as show:
        for number, (family, *alike) in enumerate(zip(families, *variants, strict=True), 1):
            record = Record(number, family, alike, setting.species, model.has_transfers)
            rows.append(record.row)
            events.update(record.history.events)
            if writer:
                writer.add(record, number in drawn)
            show(number, len(genes), "")
        cost = tidy(math.fsum(row["cost"] for row in rows))
        totals = summary.totals(genes, model, cost, events) | ({"seed": seed} if samples else {})
        text = summary.as_json(totals | {"per_family": rows})
        if writer:
            writer.finish(text, model.has_transfers)

    console.say(summary.describe_cost(cost, events), *summary.describe_optima(rows))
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


def _numbers(wanted: Sequence[str], names: list[str]) -> set[int]:
    """The families with these names or, failing that, these positions."""
    numbers = set()
    for name in wanted:
        found = [n for n, own in enumerate(names, 1) if own == name]
        if not found and name.isdecimal() and 1 <= int(name) <= len(names):
            found = [int(name)]
        if not found:
            raise InputError(f"--draw: there is no family {some([name], near=names)}")
        numbers.update(found)
    return numbers

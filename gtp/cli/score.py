"""`gtp score`."""

import click

from gtp.cli.console import Console
from gtp.cli.options import (
    GeneInput,
    SpeciesInput,
    any_model_options,
    gene_options,
    run_options,
    species_options,
    transfer_options,
)
from gtp.cli.sections import Sectioned
from gtp.costs.models import Model
from gtp.costs.recipes import AnyModel
from gtp.reconcile.rules import TransferRules


@click.command("score", cls=Sectioned, short_help="The cost of each species tree in a file.")
@species_options("One or more species trees.")
@any_model_options
@transfer_options
@gene_options
@run_options
def command(
    inputs: GeneInput,
    species: SpeciesInput,
    model: AnyModel,
    rules: TransferRules,
    console: Console,
) -> None:
    """Print the exact cost of each species tree, one a line.

    GENES are files, folders or - for standard input. --json adds each family's cost and events.
    """
    from gtp.costs.scoring import score_under
    from gtp.io.species import read_species_trees
    from gtp.reconcile.scoring import score_in
    from gtp.report import summary, tables
    from gtp.report.diagnostics import outliers

    folder = console.folder("families.tsv", "summary.json")
    if isinstance(model, Model):
        settings = species.settings(inputs, model, rules, console, several=True)
        genes = inputs.read(console, settings[0].species.tree, model)
        scores = [score_in(setting, genes, console.jobs) for setting in settings]
    else:
        if rules != TransferRules() or species != SpeciesInput(species.path, None, None):
            raise click.UsageError("a custom cost takes no options for transfers or collapsing")
        trees = read_species_trees(species.path, inputs.options["encoding"])
        genes = inputs.read(console, trees[0], model)
        scores = [score_under(model, genes, tree, 1) for tree in trees]
    console.lap("scoring")

    records, rows = [], []
    for number, score in enumerate(scores, 1):
        console.say(summary.describe_cost(score.cost, score.events))
        if folder or console.as_json:
            families = summary.family_rows(genes, score)
            totals = summary.totals(genes, model, score.cost, score.events)
            records.append(
                summary.as_json(
                    totals | {"outliers": outliers(genes, score), "per_family": families}
                )
            )
            rows += [{"species_tree": number} | family for family in families]
        click.echo(records[-1] if console.as_json else score.cost)
    if folder:
        folder.write("families.tsv", tables.table(rows))
        folder.write("summary.json", records)
        console.finish()

"""`gtp score`."""

import click

from gtp.cli.console import Console
from gtp.cli.options import GeneInput, gene_options, model_options, run_options
from gtp.costs.models import Model


@click.command("score", short_help="The cost of each species tree in a file.")
@click.option("--species", metavar="TREES", required=True, help="One or more species trees.")
@model_options
@gene_options
@run_options
def command(inputs: GeneInput, species: str, model: Model, console: Console) -> None:
    """Print the exact cost of each species tree, one a line.

    GENES are files, folders or - for standard input. --json adds each family's cost and events.
    """
    from gtp.costs.scoring import score_under
    from gtp.io.species import read_species_trees
    from gtp.report import summary, tables

    folder = console.folder("families.tsv", "summary.json")
    trees = read_species_trees(species, inputs.options["encoding"])
    for tree in trees:
        tree.topology()  # refuses an unsuitable tree before the long read
    genes = inputs.read(console, trees[0])
    scores = [score_under(model, genes, tree, console.jobs) for tree in trees]

    console.say(f"Model: {model.describe()}.")
    records, rows = [], []
    for number, score in enumerate(scores, 1):
        console.say(summary.describe_cost(score.cost, score.events))
        if folder or console.as_json:
            families = summary.family_rows(genes, score)
            totals = summary.totals(genes, model, score.cost, score.events)
            records.append(summary.as_json(totals | {"per_family": families}))
            rows += [{"species_tree": number} | family for family in families]
        click.echo(records[-1] if console.as_json else score.cost)
    if folder:
        folder.write("families.tsv", tables.table(rows))
        folder.write("summary.json", records)

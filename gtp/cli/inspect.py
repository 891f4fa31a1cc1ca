"""`gtp inspect`."""

import click

from gtp.cli.console import Console
from gtp.cli.options import GeneInput, gene_options, run_options
from gtp.cli.sections import Sectioned


@click.command(
    "inspect", cls=Sectioned, short_help="What was read: families, species, coverage, rooting."
)
@click.option("--species", metavar="TREE", help="A species tree to match the labels against.")
@gene_options
@run_options
def command(inputs: GeneInput, species: str | None, console: Console) -> None:
    """Show how the gene trees were understood, and warn of what could mislead a search.

    GENES are files, folders or - for standard input.
    """
    from gtp.report.inspection import describe_inspection, inspect
    from gtp.report.summary import as_json
    from gtp.report.tables import table

    folder = console.folder("species.tsv", "families.tsv", "summary.json")
    tree = inputs.species_tree(species) if species else None
    genes = inputs.read(console, tree)
    record = inspect(genes)
    click.echo(
        as_json(record) if console.as_json else "\n".join(describe_inspection(genes, record))
    )
    console.warn(*record["warnings"])
    if folder:
        folder.write("species.tsv", table(record["per_species"]))
        folder.write("families.tsv", table(record["per_family"]))
        folder.write("summary.json", [as_json(record)])
        console.finish()

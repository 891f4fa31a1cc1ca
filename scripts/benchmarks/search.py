"""Benchmarks of the search under duplication and loss."""

import os
import re

import click

from benchmarks import published
from benchmarks.measure import PROGRAM, gtp, header, measure, median, row, scratch, usage


@click.command()
@click.argument("sets", nargs=-1, type=click.Choice(list(published.SETS)))
@click.option("--peer", type=PROGRAM, help="The DupLoss-2 executable.")
@click.option("--seeds", default=10, show_default=True, help="gtp runs with seeds 1 to this.")
def search(sets: tuple[str, ...], peer: str | None, seeds: int) -> None:
    """`gtp search` with its defaults beside one climb of DupLoss-2, on the same file."""
    header("Set", "gtp costs", "gtp, median", "DupLoss-2 cost", "DupLoss-2", "Times faster")
    for name in sets or published.TIMED:
        with scratch() as folder:
            genes = folder / "genes.nwk"
            genes.write_text(published.plain_text(published.read(name)))
            gtp("search", genes, "--patience", 4)  # fills the compile cache
            runs = [gtp("search", genes, "--json", "--seed", seed + 1) for seed in range(seeds)]
            costs = sorted(run.record["cost"] for run in runs)
            ours = ", ".join(f"{c:,} ({costs.count(c)})" for c in dict.fromkeys(costs))
            theirs = ["", "", ""]
            if peer:
                run = measure(peer, "-q", "-i", genes, "--seed", 1)
                tree = re.findall(r"(?m)^(?:\[[^\]]*\])*(\(.*;)", run.output)[0]
                (folder / "peer.nwk").write_text(tree)
                cost = gtp("score", genes, "--species", folder / "peer.nwk", "--json").record[
                    "cost"
                ]
                theirs = [f"{cost:,}", usage(run), f"{run.seconds / median(runs).seconds:.3g}"]
            row(name, ours, usage(median(runs)), *theirs)


@click.command()
@click.argument("sizes", nargs=-1, metavar="[SPECIESxFAMILIES]...")
@click.option("--unrooted", is_flag=True, help="Treat the families as unrooted.")
def scale(sizes: tuple[str, ...], unrooted: bool) -> None:
    """`gtp search` on simulated families, with one gene tree branch in ten rearranged."""
    header("Species", "Families", "gtp", "Cost", "Cost of the true tree")
    for size in sizes or ("1000x100", "1000x1000", "100x1000", "100x10000"):
        species, families = map(int, size.split("x"))
        with scratch() as folder:
            options = "--species", species, "--families", families, "--error", 0.1, "--seed", 1
            gtp("simulate", *options, *["--unrooted"] * unrooted, "-o", folder)
            genes = folder / "genes.nwk"
            true = gtp("score", genes, "--species", folder / "species.nwk", "--json").record["cost"]
            run = gtp("search", genes, "--json", "--seed", 1)
            row(f"{species:,}", f"{families:,}", usage(run), f"{run.record['cost']:,}", f"{true:,}")


@click.command()
def start() -> None:
    """Start-up: help, and a small search with an empty and a full compile cache."""
    header("Command", "gtp")
    with scratch() as folder:
        gtp("simulate", "--unrooted", "--error", 0.1, "--seed", 1, "-o", folder)
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        row("`gtp --help`", usage(gtp("--help")))
        for when in "first run", "later run":
            row(f"`gtp search`, {when}", usage(gtp("search", folder / "genes.nwk", env=fresh)))

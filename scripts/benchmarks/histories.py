"""Benchmarks of reconciliation."""

import random
import re
import statistics
import timeit

import click

import gtp as library
from benchmarks import published
from benchmarks.measure import PROGRAM, gtp, header, measure, row, scratch, usage
from gtp.simulate.families import Process, observed_newick, simulate_family
from gtp.simulate.species import YuleTree


@click.command()
@click.option("--peer", type=PROGRAM, help="The Ranger-DTL executable.")
def reconcile(peer: str | None) -> None:
    """All of life100 with exact supports, and a count with one sample beside Ranger-DTL."""
    header("Work", "Time", "Ratio")
    with scratch() as folder:
        rng = random.Random(1)
        tree, process = YuleTree(100, rng), Process(duplication=0.7, transfer=1, loss=1)
        while not 195 <= (family := simulate_family(tree, process, rng)).leaves <= 205:
            pass
        texts = {"species": tree.newick(), "gene": observed_newick(family, 0.1, rng, True, False)}
        texts["both"] = re.sub(r":[^,)]*", "", "\n".join(texts.values()))  # the peer balks at 1e-05
        for name, text in texts.items():
            (folder / name).write_text(text + "\n")
        species = library.read_species_tree(folder / "species")
        genes = library.read_gene_trees(folder / "gene", species=species)

        def seconds(dated: bool) -> float:
            def work() -> object:
                rules = library.TransferRules(dated=dated)
                (found,) = library.reconcile_families(genes, species, "dtl", transfers=rules)
                return found.optimal_reconciliations, next(found.sample(seed=1))

            work()
            return statistics.median(timeit.repeat(work, number=1, repeat=50))

        undated, dated, ratio = seconds(False), seconds(True), ""
        work = f"100 species by {family.leaves} leaves, count and one sample"
        if peer:
            run = measure(peer, "-i", folder / "both", "--seed", 1, "-q")
            row(f"{work}: Ranger-DTL", usage(run), "")
            ratio = f"{run.seconds / undated:.0f} times faster"
        row(f"{work}: gtp, data loaded", f"{undated * 1000:.1f} ms", ratio)
        row("The same, dated", f"{dated * 1000:.1f} ms", f"{dated / undated:.1f} times undated")

        life = (
            published.genes_file("life100"),
            "--species",
            published.folder("life100") / "species.nwk",
        )
        row("life100, counts and supports", usage(gtp("reconcile", *life, "--model", "dtl")), "")
        run = gtp("reconcile", *life, "--model", "dtl", "-o", folder / "out")
        row("The same, with all result files", usage(run), "")

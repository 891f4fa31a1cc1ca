"""Benchmarks of the reader."""

import gzip
import importlib.util
import sys

import click

from benchmarks import published
from benchmarks.measure import header, measure, row, scratch, usage

_READERS = {
    "gtp": "import gtp; gtp.read_gene_trees(path, label_regex='^([^_]+_[^_]+)')",
    "treeswift": "import treeswift; [treeswift.read_tree_newick(line) for line in open(path)]",
    "dendropy": "import dendropy; dendropy.TreeList.get(path=path, schema='newick', "
    "suppress_leaf_node_taxa=True)",
}


@click.command()
def read() -> None:
    """Reading landplants24 beside DendroPy, and TreeSwift if it is installed."""

    def reading(reader: str, path: object) -> tuple[float, str]:
        code = f"import sys; path = sys.argv[1]; {_READERS[reader]}"
        run = measure(sys.executable, "-c", code, path)
        return run.seconds, usage(run)

    packed = published.genes_file("landplants24")
    text = gzip.decompress(packed.read_bytes())
    header("Reader", "Input", "Time, memory", "Times gtp's")
    with scratch() as folder:
        reading("gtp", packed)  # fills the compile cache
        row("gtp", "as published (gzip)", reading("gtp", packed)[1], "")
        timed = f"import sys, time; path = sys.argv[1]; {_READERS['gtp']}; began = time.time(); "
        again = measure(
            sys.executable, "-c", f"{timed}{_READERS['gtp']}; print(time.time() - began)", packed
        )
        row("gtp", "the same, once loaded", f"{float(again.output):.2f} s", "")
        plain = folder / "genes.nwk"
        plain.write_bytes(text * 4)
        row("gtp", "unpacked, four times over", reading("gtp", plain)[1], "")
        plain.write_bytes(text.replace(b" ", b"_"))  # DendroPy refuses unquoted spaces
        ours = 0.0
        for reader in filter(importlib.util.find_spec, _READERS):
            seconds, figures = reading(reader, plain)
            ours = ours or seconds
            row(reader, "unpacked, without spaces", figures, f"{seconds / ours:.3g}")

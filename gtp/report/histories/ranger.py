"""Histories in the two text layouts of RANGER-DTL 2.0, for scripts that parse those."""

from collections.abc import Iterator, Mapping

from gtp.reconcile.history import GeneNode, History
from gtp.report.histories.record import Record, digits
from gtp.trees.newick import quote, write_newick

_EVENTS = {"duplication": "Duplication", "transfer": "Transfer"}


def _heading(record: Record) -> str:
    rooting = "rooted" if record.family.is_rooted else "unrooted"
    return (
        f"\n\n ------------ Reconciliation for Gene Tree {record.number} ({rooting}) -------------"
    )


def _openings(nodes: list[GeneNode]) -> Iterator[str]:
    """How each node's line starts. An inner node goes by its first and its last gene."""
    ends: list[tuple[str, str]] = []
    for node in nodes:
        if node.children:
            ends.append((ends[node.children[0]][0], ends[node.children[1]][1]))
            yield "{} = LCA[{}, {}]: ".format(node.name, *ends[-1])
        else:
            ends.append((node.label, node.label))
            yield f"{node.label}: Leaf Node"


def reconciliation(record: Record, history: History) -> Iterator[str]:
    nodes, events = history.nodes, history.events
    labels = [node.name if node.children else quote(node.label) for node in nodes]
    yield from (_heading(record), "Species Tree: ", record.species.bare_newick, "", "Gene Tree: ")
    yield from (write_newick(len(nodes) - 1, history.tree.children, labels), "", "Reconciliation:")
    for node, line in zip(nodes, _openings(nodes), strict=True):
        if node.children:
            line += f"{_EVENTS.get(node.event, 'Speciation')}, Mapping --> {node.species}"
        yield line + (f", Recipient --> {node.recipient}" if node.recipient else "")
    kinds = "duplications", "transfers", "losses"
    counts = ", ".join(f"{kind.title()}: {events.get(kind, 0)}" for kind in kinds)
    yield f"\nThe minimum reconciliation cost is: {history.cost} ({counts})"
    yield f"Total number of optimal solutions: {digits(record.family.optimal_reconciliations)}"
    yield f"Total number of candidates for gene birth: {len(record.supports[-1].mappings)}"


def aggregate(record: Record) -> Iterator[str]:
    """The exact supports, as counts out of 100 samples."""
    nodes, row = record.history.nodes, record.row
    yield from (_heading(record), "Processed 100 files", "", "", "Aggregate reconciliation:")
    for node, support, line in zip(nodes, record.supports, _openings(nodes), strict=True):
        if node.children:
            events, mappings = _out_of_100(support.events), _out_of_100(support.mappings)
            duplications, transfers = events.get("duplication", 0), events.get("transfer", 0)
            commonest = max(mappings, key=mappings.__getitem__)
            line += (
                f"[Speciations = {100 - duplications - transfers}, Duplications = {duplications}, "
                f"Transfers = {transfers}], "
                f"[Most Frequent mapping --> {commonest}, {mappings[commonest]} times]."
            )
        yield line
    yield "\n"
    for what in "events", "mappings":
        percent = 100 * row[f"certain_{what}"] / row["inner_nodes"] if row["inner_nodes"] else 100
        yield f"Percentage of {what} with 100% consistency = {percent:g}"
    yield f"Total number of non-leaf nodes in gene tree: {row['inner_nodes']}"
    yield f"Total number of optimal solutions: {row['optimal_reconciliations']}"


def _out_of_100(shares: Mapping[str, float]) -> dict[str, int]:
    """Whole numbers that sum to 100, by largest remainder. Only a certainty gets all 100."""
    if len(shares) == 1:
        return dict.fromkeys(shares, 100)
    counts = {key: min(99, int(100 * part)) for key, part in shares.items()}
    hungry = sorted(shares, key=lambda key: (counts[key] == 99, counts[key] - 100 * shares[key]))
    for key in hungry[: 100 - sum(counts.values())]:
        counts[key] += 1
    return counts

"""Histories as NHX."""

from gtp.reconcile.history import History
from gtp.reconcile.support import Support
from gtp.report.histories.nodes import share
from gtp.trees.newick import nhx


def history_nhx(name: str, history: History, supports: list[Support] | None = None) -> str:
    """One line. S and D are the usual tags; H marks a transferred gene, as in Notung."""
    nodes = history.nodes
    sent_by = {node.transferred: node for node in nodes if node.recipient}
    comments = []
    for number, node in enumerate(nodes):
        tags: dict[str, object] = {"S": node.species, "ND": node.name}
        if node.children:
            tags |= {"D": "Y" if node.event == "duplication" else "N", "EV": node.event}
        if node.recipient:
            tags["REC"] = node.recipient
        if donor := sent_by.get(number):
            tags["H"] = f"Y@{donor.species}@{donor.recipient}"
        if lost := [step.branch for step in node.steps if step.lost]:
            tags |= {"NL": len(lost), "LOST": "|".join(lost)}
        if passed_on := [f"{s.species}@{s.recipient}" for s in node.steps if s.recipient]:
            tags["TL"] = "|".join(passed_on)
        if supports and node.children:
            tags["ES"] = f"{share(supports[number].events[node.event]):g}"
            tags["MS"] = f"{share(supports[number].mappings[node.species]):g}"
        if number == len(nodes) - 1:
            tags["FAMILY"] = name
        comments.append(nhx(tags))
    return history.tree.newick(comments=comments)

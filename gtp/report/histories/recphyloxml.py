"""Histories as recPhyloXML (Duchemin et al. 2018), in the form that its viewers read."""

import functools
from collections.abc import Iterable, Iterator
from xml.sax.saxutils import escape

from gtp.reconcile.species import NamedSpecies
from gtp.report.histories.record import Event
from gtp.report.markup import printable

# The format has no deep coalescence. As a split within one branch, it is drawn as a duplication.
_ELEMENTS = {"transfer": "branchingOut", "deep_coalescence": "duplication"}
CLOSING = "</recPhylo>"


@functools.lru_cache(maxsize=50_000)
def _text(text: str) -> str:
    return escape(printable(text), {'"': "&quot;"})


def _clades(nodes: Iterable[tuple[int, int, str]]) -> Iterator[str]:
    """Nest (node, parent, content) rows that come in preorder."""
    unclosed = [-1]
    for node, parent, content in nodes:
        while unclosed[-1] != parent:
            unclosed.pop()
            yield "</clade>"
        unclosed.append(node)
        yield "<clade>" + content
    yield from ["</clade>"] * (len(unclosed) - 1)


def opening(species: NamedSpecies) -> Iterator[str]:
    yield from (
        '<?xml version="1.0" encoding="UTF-8"?>',
        "<recPhylo>",
        "<spTree>",
        '<phylogeny rooted="true">',
    )
    yield from _clades(
        (s, species.parent[s], f"<name>{_text(species.names[s])}</name>") for s in species.preorder
    )
    yield from ("</phylogeny>", "</spTree>")


def gene_tree(name: str, events: list[Event], species: NamedSpecies) -> Iterator[str]:
    yield from ("<recGeneTree>", '<phylogeny rooted="true">', f"<name>{_text(name)}</name>")
    kept: list[tuple[int, int, str]] = []
    stand_in = {-1: -1}
    for number, event in enumerate(events):
        stand_in[number] = stand_in[event.parent] if event.kind == "pass" else number
        if event.kind != "pass":  # a node with one child is no part of the format
            kept.append((number, stand_in[event.parent], _content(event, species)))
    yield from _clades(kept)
    yield from ("</phylogeny>", "</recGeneTree>")


def _content(event: Event, species: NamedSpecies) -> str:
    element = _ELEMENTS.get(event.kind, event.kind)
    if (
        event.kind == "deep_coalescence"
        and len(species.children[species.number[event.species]]) > 2
    ):
        element = "speciation"
    name = _text(event.name or ("loss" if event.kind == "loss" else "NULL"))
    length = f"<branch_length>{event.length}</branch_length>" if event.length else ""
    arrival = (
        f'<transferBack destinationSpecies="{_text(event.arrival)}"/>' if event.arrival else ""
    )
    own = f'<{element} speciesLocation="{_text(event.species)}"/>'
    return f"<name>{name}</name>{length}<eventsRec>{arrival}{own}</eventsRec>"

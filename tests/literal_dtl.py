"""DTL scenarios by their definition (Bansal, Alm and Kellis 2012, definitions 2.1 to 2.3)."""

import functools
import itertools
from typing import NamedTuple

from tests.literal import clade, edges_between, mapping, rootings, subtrees


class Scenario(NamedTuple):
    """The history of a gene subtree. A species node is its clade."""

    species: frozenset
    event: str
    children: tuple = ()
    recipient: frozenset | None = None
    counts: tuple = (0, 0, 0)  # duplications, transfers and losses in the whole subtree
    sent: int | None = None  # which child is transferred

    def nodes(self):
        for child in self.children:
            yield from child.nodes()
        yield self


def incomparable(a, b):
    return not a & b


def _recipient_is_mapping(donor, landing, species):
    return [landing] if incomparable(donor, landing) else []


def _events(s, a, b, species, recipients):
    """Each way for a node at s to have children at a and b: (event, recipient, sent, counts)."""
    if a <= s and b <= s:
        losses = edges_between(a, s, species) + edges_between(b, s, species)
        yield "duplication", None, None, (1, 0, losses)
        if incomparable(a, b) and s == mapping(a | b, species):
            yield "speciation", None, None, (0, 0, losses - 2)
    for sent, (kept, moved) in enumerate([(b, a), (a, b)]):
        if kept <= s:
            for x in recipients(s, moved, species):
                losses = edges_between(kept, s, species) + edges_between(moved, x, species)
                yield "transfer", x, sent, (0, 1, losses)


def scenarios(gene, species, recipients=_recipient_is_mapping):
    """Every scenario, optimal or not. Exponential: for trees of four or five leaves."""
    if isinstance(gene, str):
        return [Scenario(clade(gene), "leaf")]
    events = functools.cache(lambda s, a, b: list(_events(s, a, b, species, recipients)))
    return [
        Scenario(
            s, event, (a, b), x, tuple(map(sum, zip(own, a.counts, b.counts, strict=True))), sent
        )
        for a, b in itertools.product(*(scenarios(child, species, recipients) for child in gene))
        for s in map(clade, subtrees(species))
        for event, x, sent, own in events(s, a.species, b.species)
    ]


def price(counts, model):
    return counts[0] * model.duplication + counts[1] * model.transfer + counts[2] * model.loss


def rooted_cost(gene, species, model):
    """The same minimum as over `scenarios`, keeping only the best at each mapping: O(m n^3)."""

    def best(node):
        if isinstance(node, str):
            return {clade(node): 0}
        found = {}
        for (a, cost_a), (b, cost_b) in itertools.product(*(best(c).items() for c in node)):
            for s in map(clade, subtrees(species)):
                for *_, counts in _cached_events(s, a, b, species):
                    cost = cost_a + cost_b + price(counts, model)
                    found[s] = min(found.get(s, cost), cost)
        return found

    return min(best(gene).values())


@functools.lru_cache(maxsize=100_000)
def _cached_events(s, a, b, species):
    return list(_events(s, a, b, species, _recipient_is_mapping))


def family_cost(family, species, model):
    shapes = [family.tree] if family.rooted else rootings(family.tree)
    return min(rooted_cost(shape, species, model) for shape in shapes)

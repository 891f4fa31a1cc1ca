"""Slow, literal definitions. A tree is a name or a tuple of trees; a species node is its clade."""

import functools
import itertools


@functools.cache
def clade(tree):
    return frozenset([tree]) if isinstance(tree, str) else frozenset().union(*map(clade, tree))


def subtrees(tree):
    yield tree
    if not isinstance(tree, str):
        for child in tree:
            yield from subtrees(child)


def inner(tree):
    return [node for node in subtrees(tree) if not isinstance(node, str)]


def newick(tree):
    return tree if isinstance(tree, str) else "(" + ",".join(map(newick, tree)) + ")"


def canonical(tree):
    return tree if isinstance(tree, str) else tuple(sorted(map(canonical, tree), key=newick))


def trimmed(tree, keep):
    """The tree on the leaves in `keep`, or None."""
    if isinstance(tree, str):
        return tree if tree in keep else None
    kept = tuple(filter(None, (trimmed(child, keep) for child in tree)))
    return kept if len(kept) > 1 else kept[0] if kept else None


def insertions(tree, new):
    """`tree` with `new` attached above each of its nodes."""
    yield (tree, new)
    if not isinstance(tree, str):
        left, right = tree
        yield from ((changed, right) for changed in insertions(left, new))
        yield from ((left, changed) for changed in insertions(right, new))


def all_trees(names):
    if len(names) == 1:
        return [names[0]]
    return [tree for rest in all_trees(names[1:]) for tree in insertions(rest, names[0])]


def rootings(tree):
    """Every rooting of a binary tree, the given one first."""

    def below(node, rest):
        if not isinstance(node, str):
            for child, other in node, node[::-1]:
                yield (child, (other, rest))
                yield from below(child, (other, rest))

    return [tree] if isinstance(tree, str) else [tree, *below(*tree), *below(*tree[::-1])]


def neighbours(tree, moves):
    """The other species trees that one move makes."""
    found = set()
    for pruned in itertools.islice(subtrees(tree), 1, None):
        rest = trimmed(tree, clade(tree) - clade(pruned))
        for shape in rootings(pruned) if moves == "tbr" else [pruned]:
            found.update(map(canonical, insertions(rest, shape)))
    if moves == "nni":
        clades = set(map(clade, subtrees(tree)))
        found = {t for t in found if len(set(map(clade, subtrees(t))) - clades) == 1}
    return found - {canonical(tree)}


@functools.lru_cache(maxsize=4096)
def mapping(genes, species):
    """The smallest clade of the species tree that holds a set of species."""
    return min((c for c in map(clade, subtrees(species)) if genes <= c), key=len)


def edges_between(low, high, species):
    return sum(low <= clade(node) < high for node in subtrees(species))


def is_duplication(node, species):
    return any(mapping(clade(child), species) == mapping(clade(node), species) for child in node)


def duplications(gene, species):
    return sum(is_duplication(node, species) for node in inner(gene))


def losses(gene, species, rule="full"):
    """A lineage is lost at each species node that it passes without a speciation."""
    if rule == "trimmed":
        species = trimmed(species, clade(gene))
    total = 0
    for node, side in itertools.product(inner(gene), (0, 1)):
        low, high = mapping(clade(node[side]), species), mapping(clade(node), species)
        total += edges_between(low, high, species) - (not is_duplication(node, species))
    if rule == "origin":
        total += edges_between(mapping(clade(gene), species), clade(species), species)
    return total


def extra_lineages(gene, species):
    """On each branch of the trimmed species tree, the gene lineages beyond the first."""
    species = trimmed(species, clade(gene))
    return sum(
        sum(clade(c) <= branch and not clade(n) <= branch for n in inner(gene) for c in n) - 1
        for branch in map(clade, itertools.islice(subtrees(species), 1, None))
    )


def rooted_cost(gene, species, model):
    if model.name == "dc":
        return extra_lineages(gene, species)
    lost = losses(gene, species, model.losses)
    return model.duplication * duplications(gene, species) + model.loss * lost


def family_cost(family, species, model):
    shapes = [family.tree] if family.rooted else rootings(family.tree)
    return min(rooted_cost(shape, species, model) for shape in shapes)


def total_cost(families, species, model):
    return sum(family.weight * family_cost(family, species, model) for family in families)

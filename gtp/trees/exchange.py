"""Trees as DendroPy objects."""

from collections.abc import Sequence

import dendropy

from gtp.trees.genes import GeneTrees
from gtp.trees.polytomies import soft_nodes
from gtp.trees.species import SpeciesTree


def _taxa(names: Sequence[str], namespace: dendropy.TaxonNamespace) -> list[dendropy.Taxon]:
    known = {taxon.label: taxon for taxon in namespace}
    return [known.get(name) or namespace.new_taxon(name) for name in names]


def _namespace(given: dendropy.TaxonNamespace | None) -> dendropy.TaxonNamespace:
    return dendropy.TaxonNamespace(is_case_sensitive=True) if given is None else given


def species_tree(tree: SpeciesTree, namespace: dendropy.TaxonNamespace | None) -> dendropy.Tree:
    namespace = _namespace(namespace)
    nodes = [dendropy.Node(taxon=taxon) for taxon in _taxa(tree.species, namespace)]
    nodes += [dendropy.Node(label=label or None) for label in tree.labels[len(nodes) :]]
    for node, children, length in zip(nodes, tree.children, tree.lengths, strict=True):
        node.edge.length = length
        node.set_child_nodes([nodes[child] for child in children])
    return dendropy.Tree(
        seed_node=nodes[-1], taxon_namespace=namespace, is_rooted=not tree.unrooted
    )


def gene_trees(genes: GeneTrees, namespace: dendropy.TaxonNamespace | None) -> dendropy.TreeList:
    trees, shapes = dendropy.TreeList(taxon_namespace=_namespace(namespace)), genes.shapes
    taxa = _taxa(genes.species, trees.taxon_namespace)
    labels = iter(genes.forest.labels(shapes.origin[shapes.gap == 0]))
    nodes: list[list[dendropy.Node]] = []  # a soft node stands for its children
    for gap, species, soft in zip(shapes.gap, shapes.species, soft_nodes(shapes), strict=True):
        if not gap:
            nodes.append([dendropy.Node(taxon=taxa[species], label=next(labels))])
        elif soft:
            nodes.append(nodes[-gap] + nodes[-1])
        else:
            (node := dendropy.Node()).set_child_nodes(nodes[-gap] + nodes[-1])
            nodes.append([node])
    for end, name, rooted, weight in zip(
        shapes.offsets[1:], genes.names, genes.rooted.tolist(), genes.weights.tolist(), strict=True
    ):
        tree = dendropy.Tree(seed_node=nodes[end - 1][0], taxon_namespace=trees.taxon_namespace)
        tree.label, tree.is_rooted, tree.weight = name, rooted, weight
        trees.append(tree)
    return trees

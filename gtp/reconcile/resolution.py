"""Give gene tree polytomies their cheapest resolution, under any model, before all else."""

from dataclasses import replace

import numpy as np

from gtp.costs.mapping import MappingCost, narrowed
from gtp.reconcile.counts import leanest_options
from gtp.reconcile.graph import GENE, KIND, LEAF
from gtp.reconcile.mapping import cheapest_joins
from gtp.reconcile.setting import Setting
from gtp.reconcile.transfers import check_size, transfer_graph
from gtp.trees.alternatives import all_resolutions
from gtp.trees.genes import GeneTrees
from gtp.trees.polytomies import rooted_as, with_families
from gtp.trees.shapes import Shapes, tree_of_nodes


def resolved(genes: GeneTrees, setting: Setting) -> GeneTrees:
    """Binary families, numbered as the species tree, that cost what these do."""
    species, model = setting.species.tree, setting.model.base
    genes = genes.numbered_as(species.species)
    if not len(families := np.flatnonzero(genes.polytomies)):
        return genes
    written, tree = genes.take(families), species.resolved_on(species.species)
    if species.is_binary and not model.has_transfers:
        shapes = MappingCost(written, model).resolve(tree)
    else:
        narrow = narrowed(written, tree, model)
        trees = [_cheapest(narrow.take(np.array([i])), setting) for i in range(len(narrow))]
        columns = list(zip(*trees, strict=True))[1:]
        shapes = Shapes(written.shapes.offsets, *map(np.concatenate, columns))
    shapes = with_families(genes.shapes, families, rooted_as(shapes, written))
    return replace(genes, shapes=shapes, polytomies=np.zeros_like(genes.polytomies))


def _cheapest(family: GeneTrees, setting: Setting) -> Shapes:
    subtrees = all_resolutions(family)
    if setting.model.has_transfers:
        check_size(setting.terms, len(subtrees.parts), family.names[0])
        graph = transfer_graph(subtrees, setting.terms)
        rows = graph.options.rows[leanest_options(graph, setting)]
        preorder = rows[rows[:, KIND] <= LEAF, GENE]
    else:
        preorder = np.array(cheapest_joins(subtrees, setting))
    origins = family.shapes.origin[subtrees.source[preorder]]
    return tree_of_nodes(subtrees.species[preorder], origins)

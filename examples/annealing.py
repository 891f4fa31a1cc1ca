"""Simulated annealing on gtp's scorer.

python examples/annealing.py datasets/duplication_loss/genes.nwk
"""

import sys

import numpy as np

import gtp


def anneal(scorer: gtp.Scorer, start: gtp.SpeciesTree, steps: int = 3000) -> gtp.SpeciesTree:
    rng, walk = np.random.default_rng(1), scorer.walk(start)
    best, lowest = start, walk.cost
    for temperature in np.geomspace(walk.cost / 50 + 1, 0.1, steps):
        node = rng.choice(np.flatnonzero(walk.parent >= 0))
        costs = walk.regrafts(node)  # of every place for this subtree, in one call
        odds = np.exp((costs.min() - costs) / temperature)
        if walk.move(node, rng.choice(len(odds), p=odds / odds.sum())) < lowest:
            best, lowest = walk.tree(), walk.settle()
    return best


if __name__ == "__main__":
    genes = gtp.read_gene_trees(sys.argv[1])
    ladder = "(" * (len(genes.species) - 1) + genes.species[0]
    ladder += "".join(f",{name})" for name in genes.species[1:])
    scorer = gtp.Scorer(genes, "dl")
    tree = anneal(scorer, gtp.read_species_tree(newick=ladder + ";"))
    print(scorer.total(tree), tree.newick())

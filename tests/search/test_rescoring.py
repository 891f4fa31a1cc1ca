import random

import numpy as np
import pytest

import gtp
from gtp.costs.models import make_model
from gtp.moves import MOVES
from gtp.moves.spr import random_regraft
from gtp.search.screening import Screen
from gtp.simulate.families import Process, observed_newick, simulate_family
from gtp.simulate.species import YuleTree
from tests import literal
from tests.examples import nested_species, problem, read_genes, read_species


def with_transfers(species, families, seed, unrooted=False):
    rng = random.Random(seed)
    tree, process = YuleTree(species, rng), Process(duplication=0.2, transfer=1.5, loss=1.5)
    text = "".join(
        observed_newick(simulate_family(tree, process, rng), 0.02, rng, False, unrooted)
        for _ in range(families)
    )
    return read_genes(text), read_species(tree.newick())


@pytest.mark.parametrize("model", ["dtl", "dt"])
@pytest.mark.parametrize("moves", MOVES)
@pytest.mark.parametrize("radius", [1, "all"])
def test_results_are_exact_and_optimal_in_the_promised_neighbourhood(model, moves, radius):
    for seed, start in enumerate(["random", "random", "nj", "stepwise"]):
        genes = read_genes(problem(seed, species=9, families=6)[1])
        result = gtp.infer_species_tree(
            genes, model, moves, seed, start=start, patience=0, radius=radius
        )
        cost, tree = make_model(model).cost(genes), nested_species(result.tree)
        assert result.cost == pytest.approx(cost.total(result.tree.topology()))
        for other in [
            *literal.neighbours(tree, moves if radius == "all" else "nni"),
            *literal.rootings(tree),
        ]:
            assert cost.total(read_species(other).topology()) >= result.cost - 1e-9


@pytest.mark.parametrize(("seed", "unrooted"), [(1, False), (2, False), (3, True)])
def test_many_transfers_do_not_hide_the_true_tree(seed, unrooted):
    genes, true = with_transfers(20, 150, seed, unrooted)
    assert (
        gtp.infer_species_tree(genes, "dtl", seed=seed).cost <= gtp.score(genes, true, "dtl").cost
    )


def test_the_result_does_not_depend_on_the_number_of_jobs():
    genes, _ = with_transfers(25, 1000, 1)
    results = [gtp.infer_species_tree(genes, "dtl", seed=1, patience=2, jobs=j) for j in (1, 3)]
    assert len({(r.tree.newick(), r.cost, r.climbs) for r in results}) == 1


def test_screening_is_exact_or_rejects_a_dearer_tree():
    genes, true = with_transfers(25, 1500, 1)
    cost, rng = make_model("dtl").cost(genes), np.random.default_rng(1)
    screen, tree = Screen(cost), random_regraft(true.topology(), rng)
    baseline, rejected = screen.baseline(tree), 0
    for other in [true.topology(), *(random_regraft(tree, rng) for _ in range(40))]:
        change, exact = screen.judge(other, baseline).change, cost.total(other) - cost.total(tree)
        rejected += change == np.inf
        assert change == exact or (change == np.inf and exact > 0)
    assert 0 < rejected < 41

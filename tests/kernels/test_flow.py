"""The flow kernel against networkx, and the cuts built on it against cvxpy."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from graph_problems import GRAPHS, draw_edges, incidence
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import minimum

from pdsolvers._kernels.graphs import Network
from pdsolvers._threads import Workers
from pdsolvers.graphs import grid_graph
from pdsolvers.problem.structures.signed_graph import SignedGraph
from pdsolvers.solvers.cuts import Cuts


def signed_graph(size, edges, capacities, signs=None):
    signs = np.ones(len(edges)) if signs is None else signs
    return SignedGraph(size, *edges.T.copy(), signs, capacities, np.zeros(len(edges)))


def cut(graph, subgradients, excess, side, balanced, check=lambda: None):
    """Return the subgradients, the excess that is left, the chosen nodes and the pieces."""
    network = Network(graph.size, graph.tails, graph.heads, graph.capacities)
    network.open(subgradients, np.ones(len(subgradients), bool))
    nodes, left = np.arange(graph.size, dtype=np.int64), excess.copy()
    chosen, starts, pieces = np.zeros(graph.size, bool), np.zeros(graph.size, bool), nodes.copy()
    indptr = np.array([0, graph.size], np.int64)
    network.cut(nodes, indptr, left, side, balanced, chosen, pieces, starts, check)
    return network.subgradients(), left, chosen, np.split(pieces, np.flatnonzero(starts)[1:])


def networkx_flow(graph, subgradients, excess):
    residual = nx.DiGraph()
    residual.add_nodes_from(["source", "sink"])
    arcs = [("source", j, e) if e > 0 else (j, "sink", -e) for j, e in enumerate(excess)]
    for i, j, capacity, share in zip(
        graph.tails, graph.heads, graph.capacities, subgradients, strict=True
    ):
        arcs += [(i, j, capacity * (1 - share)), (j, i, capacity * (1 + share))]
    for i, j, capacity in arcs:
        before = residual.get_edge_data(i, j, {"capacity": 0})["capacity"]
        residual.add_edge(i, j, capacity=before + capacity)
    return nx.maximum_flow_value(residual, "source", "sink", flow_func=nx.flow.edmonds_karp)


@settings(max_examples=200)
@given(
    kind=st.sampled_from(GRAPHS),
    size=st.integers(5, 80),
    side=st.sampled_from([1, -1]),
    balanced=st.booleans(),
    warm=st.booleans(),
    ties=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_the_flow_is_that_of_networkx(kind, size, side, balanced, warm, ties, seed):
    rng = np.random.default_rng(seed)
    edges = draw_edges(kind, size, rng)
    capacities, excess = np.exp(rng.uniform(-4, 2, len(edges))), rng.normal(size=size)
    subgradients = warm * rng.normal(size=len(edges)).clip(-1, 1)
    if ties:
        capacities, excess, subgradients = np.ceil(capacities), excess.round(), subgradients.round()
    graph = signed_graph(size, edges, capacities)
    new, left, chosen, pieces = cut(graph, subgradients, excess, side, balanced)

    moved = excess.clip(0).sum() - left.clip(0).sum()
    assert moved == pytest.approx(networkx_flow(graph, subgradients, excess), abs=1e-10)
    assert np.abs(new).max() <= 1
    assert_allclose(excess - left, graph.divergence(capacities * (new - subgradients)), atol=1e-10)
    # The cut is exactly full, and holds all the excess of its sign.
    outwards = side * (1.0 * chosen[graph.tails] - chosen[graph.heads])
    assert_array_equal(new[outwards != 0], outwards[outwards != 0])
    assert (side * left[chosen] >= 0).all()
    assert (side * left[~chosen] <= 0).all()

    uncut = nx.Graph(edges[outwards == 0].tolist())
    uncut.add_nodes_from(range(size))
    expected = {frozenset(c) for c in nx.connected_components(uncut) if balanced or chosen[min(c)]}
    if not (balanced or chosen.all()):
        expected.add(frozenset(np.flatnonzero(~chosen)))
    assert set(map(frozenset, pieces)) == expected


def test_a_long_flow_can_be_interrupted():
    def interrupt():
        raise KeyboardInterrupt

    edges = grid_graph((600, 600))
    graph = signed_graph(600**2, edges, np.ones(len(edges)))
    excess = np.random.default_rng(0).normal(size=graph.size)
    with pytest.raises(KeyboardInterrupt):
        cut(graph, np.zeros(len(edges)), excess, 1, True, interrupt)


@pytest.mark.parametrize("kind", GRAPHS)
@pytest.mark.parametrize("negative", [0, 0.3])
@pytest.mark.parametrize("l1", [0, 0.05, 0.4])
def test_cuts_give_the_proximal_map(kind, negative, l1):
    rng, size = np.random.default_rng(0), 60
    edges = draw_edges(kind, size, rng)
    signs = np.where(rng.random(len(edges)) < negative, -1.0, 1.0)
    graph = signed_graph(size, edges, rng.uniform(0.1, 1, len(edges)), signs)
    excess, masses, kinks = rng.normal(size=size), rng.uniform(0.2, 3, size), l1 * rng.random(size)
    start = np.zeros(len(edges)), np.ones(len(edges), bool)
    values, subgradients = Cuts(graph, Workers()).prox(*start, excess, masses, kinks, kinks > 0)

    d = cp.Variable(size)
    penalty = graph.capacities @ cp.abs(incidence(edges, signs, size) @ d) + kinks @ cp.abs(d)
    minimum(masses @ cp.square(d) / 2 - excess @ d + penalty, [])
    assert_allclose(values, d.value, atol=1e-5)
    rest = excess - masses * values - graph.divergence(graph.capacities * subgradients)
    assert (np.abs(rest) <= kinks + 1e-12).all()


def test_threads_find_the_same_values():
    edges, size = grid_graph((150, 150)), 150**2
    graph = signed_graph(size, edges, np.full(len(edges), 0.5))
    nodes = np.random.default_rng(0).normal(size=size), np.ones(size), np.full(size, 0.05)
    arguments = np.zeros(len(edges)), np.ones(len(edges), bool), *nodes, np.ones(size, bool)
    with Workers(3) as workers:
        shared = Cuts(graph, workers).prox(*arguments)[0]
    assert_allclose(shared, Cuts(graph, Workers()).prox(*arguments)[0], atol=1e-12)
    assert len(np.unique(shared)) > 1000

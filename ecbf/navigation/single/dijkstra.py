"""Dijkstra's algorithm, on a graph in which every state has the same number of outgoing edges.

Input: the edges, their weights and the source states. Output: each state's cost and predecessor. In
a time-sliced job, a large graph gets a label-correcting variant that can be suspended.
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ecbf.navigation.background import is_rationed, spend
from shapes.arguments import Array

# Integer steps per unit of weight. Integers add exactly, so ties break the same way on every
# machine.
_UNITS = 50
# States, above which scipy's search, which cannot be suspended, overruns a time step.
_LARGE = 100_000
_WAVE = 3000  # the most states expanded in one batch, which bounds the work between suspensions


def shortest_paths(to: Array, weights: Array, sources: Array) -> tuple[Array, Array]:
    """Each state's least cost from the sources, and its predecessor (negative if it has none).

    `to` holds the edges' end states. It and `weights` are states x edges. An infinite weight means
    that the edge does not exist.
    """
    search = _in_waves if len(to) > _LARGE and is_rationed() else _at_once
    cost, before = search(to, weights, sources)
    return cost / _UNITS, before


def _at_once(to: Array, weights: Array, sources: Array) -> tuple[Array, Array]:
    """Each state's least cost from `sources`, and its predecessor, by scipy's Dijkstra search.

    `to` and `weights` (states x edges) give each edge's end and weight. Costs are scaled by
    `_UNITS`.
    """
    spend(len(to) / 18_000)
    usable = weights < np.inf
    rows = np.append(0, usable.sum(axis=1, dtype=np.int32).cumsum()).astype(np.int32)
    costs = np.ceil(weights[usable] * _UNITS).astype(float)
    graph = csr_matrix((costs, to[usable], rows), (len(to),) * 2)
    spend(len(costs) / 20_000)
    return dijkstra(graph, indices=sources, return_predecessors=True, min_only=True)[:2]


def _in_waves(to: Array, weights: Array, sources: Array) -> tuple[Array, Array]:
    """Each state's least cost from `sources`, and its predecessor, by a suspendable search.

    `to` and `weights` (states x edges) give each edge's end and weight. Costs are scaled by
    `_UNITS`. Each batch expands about the cheapest third of the open states.
    """
    cost, before = np.full(len(to), np.inf), np.full(len(to), -1)
    cost[sources], waiting = 0.0, sources
    while len(waiting):
        soon = np.argsort(cost[waiting], kind="stable")[: min(len(waiting) // 3 + 100, _WAVE)]
        spend(0.1 + len(soon) / 2000 + len(waiting) / 10_000)
        states = waiting[soon]
        ends = to[waiting[soon]]
        new = cost[states, None] + np.ceil(weights[states] * _UNITS)
        row, move = np.nonzero(new < cost[ends])
        order = np.argsort(new[row, move], kind="stable")
        reached, first = np.unique(ends[row, move][order], return_index=True)
        row, move = row[order[first]], move[order[first]]
        cost[reached] = new[row, move]
        before[reached] = states[row]
        waiting = np.union1d(np.delete(waiting, soon), reached)
    return cost, before

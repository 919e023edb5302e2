"""Shortest paths through a graph in which every state has the same number of moves."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ecbf.navigation.background import is_rationed, spend
from shapes.arguments import Array

_UNITS = 50  # to a weight. Whole numbers add up exactly, so ties fall the same way on every machine
_LARGE = 100_000  # states, for which scipy's search, which cannot be left midway, overruns a step
_WAVE = 3000  # the most states that one wave moves on from


def shortest_paths(to: Array, weights: Array, sources: Array) -> tuple[Array, Array]:
    """Each state's least cost from the sources, and the state before it (negative if none).

    `to` and `weights` are states x moves. A move of infinite weight is not there.
    """
    search = _in_waves if len(to) > _LARGE and is_rationed() else _at_once
    cost, before = search(to, weights, sources)
    return cost / _UNITS, before


def _at_once(to: Array, weights: Array, sources: Array) -> tuple[Array, Array]:
    spend(len(to) / 18_000)
    usable = weights < np.inf
    rows = np.append(0, usable.sum(axis=1, dtype=np.int32).cumsum()).astype(np.int32)
    costs = np.ceil(weights[usable] * _UNITS).astype(float)
    graph = csr_matrix((costs, to[usable], rows), (len(to),) * 2)
    spend(len(costs) / 20_000)
    return dijkstra(graph, indices=sources, return_predecessors=True, min_only=True)[:2]


def _in_waves(to: Array, weights: Array, sources: Array) -> tuple[Array, Array]:
    """The same costs. Each wave moves on from the cheapest third of the states that wait."""
    cost, before = np.full(len(to), np.inf), np.full(len(to), -1)
    cost[sources], waiting = 0.0, sources
    while len(waiting):
        soon = np.argsort(cost[waiting], kind="stable")[: min(len(waiting) // 3 + 100, _WAVE)]
        spend(0.1 + len(soon) / 2000 + len(waiting) / 10_000)
        states, ends = waiting[soon], to[waiting[soon]]
        new = cost[states, None] + np.ceil(weights[states] * _UNITS)
        row, move = np.nonzero(new < cost[ends])
        order = np.argsort(new[row, move], kind="stable")
        reached, first = np.unique(ends[row, move][order], return_index=True)
        row, move = row[order[first]], move[order[first]]
        cost[reached], before[reached] = new[row, move], states[row]
        waiting = np.union1d(np.delete(waiting, soon), reached)
    return cost, before

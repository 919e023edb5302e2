"""Reads what a user asks of a navigator (`goals`, `via` and `paths`) as each robot's waypoints."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.arguments import goal_columns
from ecbf.navigation.waypoints import Waypoint

MOST_WAYPOINTS = 10_000


def one_for_each(given: Any, count: int | None, usual: Waypoint) -> list[Waypoint]:
    """A set of goals as a new waypoint for each robot. Plain numbers get the options of `usual`."""
    items = [given] if isinstance(given, Waypoint) else given
    if not (isinstance(items, list | tuple) and any(isinstance(w, Waypoint) for w in items)):
        return [replace(usual, place=goal) for goal in goal_columns(given, count).T]
    if count not in (None, len(items)):
        raise ArgumentError(f"a set of goals has {len(items)} waypoints, for {count} robots")
    return path_of(items, usual)


def path_of(given: Any, usual: Waypoint) -> list[Waypoint]:
    """One robot's list of points, poses or waypoints, as new waypoints."""
    return [
        replace(each) if isinstance(each, Waypoint) else replace(usual, place=each)
        for each in listed("a path", given)
    ]


def listed(name: str, given: Any) -> Sequence[Any]:
    """The items of a list of waypoints, or of sets or lists of them."""
    if isinstance(given, str) or not np.iterable(given):
        raise ArgumentError(f"{name} must be a list, not {given!r:.60}")
    items = list(islice(given, MOST_WAYPOINTS + 1))
    if len(items) > MOST_WAYPOINTS:
        raise ArgumentError(f"{name} has more than the limit of {MOST_WAYPOINTS:,} waypoints")
    return items

"""Resolving a ROS 2 parameter file into each node's parameters, by the rules of rclcpp.

Nested keys are joined by dots. In a node's name, `*` stands for one namespace or name, and `**` for
any number. Of the sections that match a node, the later in the file wins.
"""

import re
from collections.abc import Iterator
from typing import Any

from ecbf.errors import ArgumentError

_MOST_ENTRIES, _MOST_DEPTH = 100_000, 12  # YAML's aliases can make a small file endless


def nodes_named(document: Any, name: str) -> dict[str, dict[str, Any]]:
    """The full name of each node of this name, in any namespace -> its parameters.

    A node that has only wildcard sections counts too.
    """
    sections: dict[str, dict[str, Any]] = {}
    for count, (keys, value) in enumerate(_leaves(document, ())):
        if count > _MOST_ENTRIES:
            raise ArgumentError(f"it has more than the limit of {_MOST_ENTRIES:,} entries")
        if "ros__parameters" in keys:
            at = keys.index("ros__parameters")
            node = "/" + "/".join(key.strip("/") for key in keys[:at])
            sections.setdefault(node, {})[".".join(keys[at + 1 :])] = value

    named = [node for node in sections if node.rpartition("/")[2] == name]
    spaces = [node.rpartition("/")[0] for node in named if "*" not in node]
    for node in sections:  # a wildcard that covers none of those stands for a node of its own
        space, _, last = node.rpartition("/")
        if last in (name, "*", "**") and not any(_matches(node, f"{s}/{name}") for s in spaces):
            spaces.append(space.replace("/**", "").replace("*", "any"))
    return {
        node: {
            k: v
            for pattern, given in sections.items()
            if _matches(pattern, node)
            for k, v in given.items()
        }
        for node in (f"{space}/{name}" for space in spaces)
    }


def _leaves(tree: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, dict) and tree and len(keys) < _MOST_DEPTH:
        for key, inner in tree.items():
            yield from _leaves(inner, (*keys, str(key)))
    else:
        yield keys, tree


def _matches(pattern: str, node: str) -> bool:
    parts = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    pattern = re.sub(r"(/\*\*)+", "/**", pattern)
    return bool(
        re.fullmatch(
            "".join(parts.get(p, f"/{re.escape(p)}") for p in pattern.split("/")[1:]), node
        )
    )

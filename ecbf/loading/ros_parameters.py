"""Resolving a ROS 2 parameter file into each node's parameters, by the rules of rclcpp.

In: the parsed YAML document. Out: a flat dictionary for each node, with nested keys joined by dots.
In a node's name, `*` matches one namespace or name, and `**` matches any number of them. If several
sections match a node, the later one in the file wins.
"""

import re
from collections.abc import Iterator
from typing import Any

from ecbf.errors import ArgumentError

# values that are read, since YAML aliases can make a small file expand without end
_MOST_ENTRIES = 100_000
_MOST_DEPTH = 12  # levels of nesting that are followed, since an alias can contain itself


def nodes_named(document: Any, name: str) -> dict[str, dict[str, Any]]:
    """Return {full node name: parameters} for each node called `name` in a ROS 2 parameter file.

    `document` is the parsed YAML, and nested keys are joined by dots. Nodes in any namespace count,
    as do those configured only through wildcard sections.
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
    for node in sections:  # a wildcard section that matches no node so far implies a further node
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
    """Yield (path of keys, value) for each leaf of nested dictionaries, each path after `keys`.

    A dictionary at the depth limit `_MOST_DEPTH` counts as a leaf.
    """
    if isinstance(tree, dict) and tree and len(keys) < _MOST_DEPTH:
        for key, inner in tree.items():
            yield from _leaves(inner, (*keys, str(key)))
    else:
        yield keys, tree


def _matches(pattern: str, node: str) -> bool:
    """Whether a ROS 2 node's full name matches a pattern: `*` is one path part, `**` any number."""
    parts = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    pattern = re.sub(r"(/\*\*)+", "/**", pattern)
    return bool(
        re.fullmatch(
            "".join(parts.get(p, f"/{re.escape(p)}") for p in pattern.split("/")[1:]), node
        )
    )

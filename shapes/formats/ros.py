"""Readers for ROS YAML files: footprints (Nav2, move_base, TEB) and occupancy-grid maps.

In: the YAML text. Out: a `Reading`. PyYAML only composes the node graph and never constructs Python
objects. So no tag is acted on, and aliases are expanded only by `_Walk`, which limits their number.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from shapes.curves import Disc
from shapes.errors import ShapeError
from shapes.formats import pictures, units
from shapes.formats.parts import Part, Reading, polygon

MOST_BYTES = 3_000_000  # the longest YAML text that is parsed, which bounds the time taken
MOST_NODES = 400_000  # entries that may be visited, counting an alias each time that it is used

KEY = re.compile(r"^[\s{-]*[\"']?[A-Za-z_/~*][\w./*-]*[\"']?\s*:(?:\s|$)", re.M)
BODY_KEY = re.compile(r"\b(?:footprint|robot_radius|footprint_model\S*)[\"']?\s*:")
MAP_KEY = re.compile(r"^\W*image[\"']?\s*:", re.M)

_SAVED_UNKNOWN = 0.196  # just below the darkness of the grey in which map_saver draws unknown cells
_TURNED = (
    "the map is turned by its origin's yaw of {:g} rad, which Nav2's costmap ignores. To match "
    "Nav2, set that yaw to 0"
)
_GREY_IS_FREE = (
    "by its free_thresh, light grey cells are free, as they are for map_server. If they are "
    f"unexplored, set free_thresh: {_SAVED_UNKNOWN}"
)

_Entries = list[tuple[str, Any]]


def read_parameters(text: str) -> Reading:
    """Return the robot footprints in a ROS YAML file, each named by its keys and its line."""
    walk = _Walk()
    parts: list[Part] = []
    unusable: list[str] = []
    documents = [
        walk.entries(node) for node in _yaml_documents(text) if isinstance(node, MappingNode)
    ]
    for entries in documents:
        parts += walk.bodies(entries, (), {}, unusable)
    if not parts:
        raise ShapeError(
            unusable[0] if unusable else "it sets no footprint, robot_radius or footprint_model"
        )
    stated = [
        units.named(node.value)
        for entries in documents
        for key, node in entries
        if key in ("unit", "units") and isinstance(node, ScalarNode)
    ]
    heading = re.match(r"(?:\s*#.*\n)*", text[:2000])
    unit = units.stated(
        (line for line in (heading[0] if heading else "").splitlines() if "unit" in line.lower()),
        stated,
    )
    return Reading("ROS parameters", parts, unit, alternatives=True, warnings=walk.warnings)


def read_map(text: str, folder: Path) -> Reading:
    """Return the outline of the free space in a ROS occupancy-grid map, by map_server's rules.

    `text` is the map's YAML, and its image is looked for in `folder`.
    """
    walk = _Walk()
    documents = _yaml_documents(text)
    if not documents or not isinstance(documents[0], MappingNode):
        raise ShapeError("a map's YAML must be a list of settings")
    settings = dict(walk.entries(documents[0]))
    if missing := [
        k for k in ("image", "resolution", "origin", "free_thresh") if k not in settings
    ]:
        raise ShapeError(f"a map needs {' and '.join(missing)}, as map_server does")
    words = {
        key: str(node.value).strip()
        for key, node in settings.items()
        if isinstance(node, ScalarNode)
    }
    mode, negate = words.get("mode", "trinary").lower(), words.get("negate", "0").lower()
    if mode not in ("trinary", "scale", "raw") or negate not in ("0", "1", "true", "false"):
        raise ShapeError("mode must be trinary, scale or raw, and negate 0 or 1")
    origin = walk.numbers(settings["origin"])
    resolution, free, occupied = (
        _number(settings.get(k, settings["free_thresh"]))
        for k in ("resolution", "free_thresh", "occupied_thresh")
    )
    if np.shape(origin) != (3,) or not resolution > 0 or not 0 <= free <= 1:
        raise ShapeError(
            "origin must be [x, y, yaw], resolution positive, and free_thresh from 0 to 1"
        )

    image = folder / words.get("image", "")
    beside = folder / re.split(r"[/\\]", words.get("image", ""))[-1]  # as saved on another machine
    rule = pictures.Rule(min(free, occupied), negate in ("1", "true"), mode == "raw")
    file = beside if beside.is_file() and not image.is_file() else image
    cells = pictures.free_cells(file, rule)
    turn, shift = resolution * np.exp(1j * origin[2]), complex(*origin[:2])
    parts = [Part("free space", pictures.outline(cells, turn, shift))]
    strict = rule._replace(free_below=_SAVED_UNKNOWN)
    grey_is_free = (
        rule.free_below > _SAVED_UNKNOWN and (cells != pictures.free_cells(file, strict)).any()
    )
    warnings = [_GREY_IS_FREE] * bool(grey_is_free) + [_TURNED.format(origin[2])] * bool(origin[2])
    return Reading("ROS map", parts, "m", warnings=warnings)


def _yaml_documents(text: str) -> list[Node]:
    """Parse YAML text into one node graph for each document, without constructing objects."""
    if len(text) > MOST_BYTES:
        raise ShapeError(f"it is larger than the limit of {MOST_BYTES // 10**6} MB for YAML")
    try:
        return list(yaml.compose_all(re.sub(r"^%YAML:.*", "", text).expandtabs(2), yaml.SafeLoader))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ShapeError(f"{line}it is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise ShapeError("it is not valid YAML, or is nested too deeply") from None


def _number(node: Any) -> float:
    """Return a YAML scalar as a finite float, or raise a ShapeError that gives its line."""
    try:
        if isinstance(node, ScalarNode) and math.isfinite(value := float(node.value)):
            return value
    except ValueError:
        cure = ". Fill in what the launch file would" * ("$" in node.value or "{" in node.value)
        raise ShapeError(f"{_at(node)}: {node.value!r:.60} is not a number{cure}") from None
    raise ShapeError(f"{_at(node)}: a number is expected")


def _at(node: Any) -> str:
    """Return a YAML node's location, as text for a message."""
    return f"line {node.start_mark.line + 1}" if isinstance(node, Node) else "under a dotted name"


class _Walk:
    """A traversal of one file's YAML nodes, which visits at most `MOST_NODES` entries."""

    def __init__(self) -> None:
        """Start a YAML traversal, with no warnings and the full budget of entries to visit."""
        self._left = MOST_NODES
        self.warnings: list[str] = []

    def _spend(self, count: int) -> None:
        """Deduct `count` + 1 from the budget of YAML entries that may still be visited.

        Raises ShapeError if it runs out. The budget stops aliases from expanding without end.
        """
        self._left -= count + 1
        if self._left < 0:
            raise ShapeError(
                f"with its aliases it has more than the limit of {MOST_NODES:,} entries"
            )

    def entries(self, node: Any) -> _Entries:
        """Return a mapping's (key, value) pairs, with YAML's `<<` merges applied.

        A dotted key of a footprint is nested: `a.footprint: x` is read as `a: {footprint: x}`.
        """
        if not isinstance(node, MappingNode):
            return node if isinstance(node, list) else []
        self._spend(len(node.value))
        own = _Entries()
        merged = _Entries()
        groups: dict[str, _Entries] = {}
        for key, value in node.value:
            name = key.value.strip("/~") if isinstance(key, ScalarNode) else ""
            head, *rest = re.split(r"[./]", name, maxsplit=1)
            if name == "<<":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    merged += self.entries(source)
            elif rest and rest[0].startswith(("footprint", "robot_radius")) | (
                head == "footprint_model"
            ):
                groups.setdefault(head, []).append((rest[0], value))
            else:
                own.append((name, value))
        own += groups.items()
        return [
            *own,
            *(entry for entry in dict(reversed(merged)).items() if entry[0] not in dict(own)),
        ]

    def numbers(self, node: Any) -> Any:
        """Return a YAML node as a float or nested lists of floats. A string may hold the lists."""
        if isinstance(node, ScalarNode) and node.value.lstrip().startswith("["):
            try:
                return self.numbers(_yaml_documents(node.value)[0])
            except ShapeError as error:
                raise ShapeError(f"{_at(node)}: in its string, {error}") from None
        if not isinstance(node, SequenceNode):
            return _number(node)
        self._spend(len(node.value))
        return [self.numbers(item) for item in node.value]

    def bodies(
        self, entries: _Entries, path: tuple[str, ...], above: dict[str, Any], unusable: list[str]
    ) -> Iterator[Part]:
        """Yield each robot footprint in a YAML mapping's `entries`, and in those nested in them.

        `path` is the keys that lead here, and `above` the footprint and padding inherited from
        enclosing mappings. A message for each footprint model without area goes to `unusable`.
        """
        self._spend(len(entries))
        named = ".".join(
            name for name in dict.fromkeys(path) if name not in ("ros__parameters", "**")
        )
        outlines = [n for key, n in entries if key == "footprint" and _is_outline(n)]
        radii = [
            n
            for key, n in entries
            if key == "robot_radius" and isinstance(n, ScalarNode) and n.value
        ]
        own = {
            "body": outlines or radii,
            "padding": [n for key, n in entries if key == "footprint_padding"],
        }
        here = above | {name: nodes for name, nodes in own.items() if nodes}
        if any(own.values()) and "body" in here:
            padding = _number(here["padding"][-1]) if "padding" in here else 0.0
            for node in here["body"]:
                yield self._padded(f"{named} {_at(node)}".strip(), node, padding)
        elif own["padding"] and _number(own["padding"][-1]):
            self.warnings.append(
                f"the footprint_padding at {_at(own['padding'][-1])} belongs to no footprint "
                "in this file"
            )

        for key, node in entries:
            if key == "footprint_model" and (model := dict(self.entries(node))):
                yield from self._teb(f"{named} footprint_model".strip(), model, unusable)
            else:
                for child in node.value if isinstance(node, SequenceNode) else [node]:
                    yield from (
                        self.bodies(self.entries(child), (*path, key), here, unusable)
                        if not isinstance(child, ScalarNode)
                        else ()
                    )

    def _padded(self, name: str, node: Node, padding: float) -> Part:
        """Return a footprint, given as vertices or as a radius, with its padding applied.

        Both Nav2 and move_base move each vertex away from both axes by the padding.
        """
        value = self.numbers(node)
        try:
            if isinstance(value, float) and not padding:
                return Part(name, Disc(value).geometry, value)
            if isinstance(value, float):
                # The tiny rotation keeps every vertex off the axes, so that each gets padded.
                corners = shapely.get_coordinates(Disc(value, angle=1e-6).geometry)
            else:
                corners = shapely.get_coordinates(polygon([value]))
            return Part(name, polygon([corners + np.sign(corners) * padding]))
        except ShapeError as error:
            raise ShapeError(f"{_at(node)}: {error}") from None

    def _teb(self, name: str, model: dict[str, Any], unusable: list[str]) -> Iterator[Part]:
        """Yield the outline of the TEB planner's `footprint_model`: a circle, two, or a polygon.

        For any other type, which has no area, a message is appended to `unusable` instead.
        """
        kind = str(getattr(model.get("type"), "value", "point"))
        try:
            if kind == "circular":
                yield self._padded(name, model["radius"], 0.0)
            elif kind == "polygon":
                yield self._padded(name, model["vertices"], 0.0)
            elif kind == "two_circles":
                discs = (
                    Disc(
                        _number(model[f"{end}_radius"]), (sign * _number(model[f"{end}_offset"]), 0)
                    )
                    for end, sign in (("front", 1), ("rear", -1))
                )
                yield Part(name, shapely.union_all([disc.geometry for disc in discs]))
            else:
                unusable.append(
                    f"its footprint_model is of type {kind!r:.30}, which has no area. Give the "
                    "body as a shape"
                )
        except KeyError as error:
            raise ShapeError(f"its footprint_model of type {kind} lacks {error}") from None


def _is_outline(node: Any) -> bool:
    """Whether the YAML value of a ROS `footprint` key is meant as a list of vertices.

    An empty one means that `robot_radius` applies. Other text names a topic or a plugin.
    """
    if isinstance(node, ScalarNode):
        return node.value.lstrip().startswith(("[", "$")) and "".join(node.value.split()) != "[]"
    return isinstance(node, SequenceNode) and bool(node.value)

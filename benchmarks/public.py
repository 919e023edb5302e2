"""Other people's planning problems, read from checkouts of their own repositories.

Where a problem bounds the robot's centre, the bounds are grown by the body's radius, and any box
that reaches them is carried on. That is a little easier than the original.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
import yaml

from ecbf import Unicycle
from ecbf.record.clearance import radius
from shapes import Disc, Rectangle, Region, Shape
from shapes.arguments import Array

SOURCES = ["quimortiz/dynobench", "Daffan/the-barn-challenge", "wenqing-2021/AutomatedValetParking"]
SOURCES += ["IMRCLab/db-CBS", "IMRCLab/db-lacam"]
TEAMS = re.compile(
    r"(alcove|at_goal|swap[234]|window[234])_unicycle(_sphere)?|classic|parallelpark|infeasible_0"
    r"|gen_p10_n8_\d_unicycle_sphere|gen_p10_n16_0(_unicycle_sphere)?|circle10_unicycle"
)


class Public(NamedTuple):
    """One problem."""

    name: str
    room: Shape
    bodies: list[Shape]
    starts: Array
    goals: Array
    robot: Unicycle


def missing(checkouts: Path | None) -> list[str]:
    """The repositories that this folder has no clone of."""
    return [s for s in SOURCES if not (checkouts and (checkouts / s.split("/")[1]).is_dir())]


def room_of(bounds: Sequence[float], solids: list[shapely.Geometry], grown: float) -> Shape:
    """The bounds (left, bottom, right, top), grown by so much, less the solids."""
    outward, carried = np.array([-1, -1, 1, 1]), []
    for solid in solids:
        reaches = (np.array(solid.bounds) - bounds) * outward > -1e-9
        is_box = solid.equals(solid.envelope)
        carried.append(
            shapely.box(*solid.bounds + 2 * grown * outward * reaches) if is_box else solid
        )
    return Region(
        shapely.box(*bounds + grown * outward) - shapely.union_all([shapely.Polygon(), *carried])
    )


def from_dynobench(path: Path, coarse: bool = False) -> Public:
    """A file in the format of Dynobench, db-CBS and db-lacam.

    If `coarse`, a disc is given as a 32-gon, and the step is 0.1 s.
    """
    problem = yaml.safe_load(path.read_bytes())
    place, robots = problem["environment"], problem["robots"]
    round_ = "sphere" in robots[0]["type"]
    body: Shape
    body, robot = (Disc(0.4), (0.5, 2.0)) if round_ else (Rectangle(0.5, 0.25), (0.5, 0.5))
    body = Region(shapely.Point(0, 0).buffer(0.4, quad_segs=8)) if round_ and coarse else body
    limits = (0.25, 0.25) if "unicycle2" in robots[0]["type"] else ()
    boxes = [
        Rectangle(box["size"][0], box["size"][1], box["center"]).geometry
        for box in place["obstacles"] or ()
    ]
    room = room_of([*place["min"], *place["max"]], boxes, radius(body.geometry))
    starts, goals = (
        np.array([each[end][:3] for each in robots], float).T for end in ("start", "goal")
    )
    return Public(
        path.stem,
        room,
        [body] * len(robots),
        starts,
        goals,
        Unicycle.with_limits(*robot, 0.1 if coarse else 0.033, *limits),
    )


def dynobench(checkouts: Path) -> Iterator[Public]:
    """quimortiz/dynobench."""
    for name in ("bugtrap", "kink", "parallelpark"):
        yield from map(from_dynobench, checkouts.glob(f"dynobench/envs/unicycle1_v0/{name}_0.yaml"))


def second_order(checkouts: Path) -> Iterator[Public]:
    """The same three, with v and omega changing by at most 0.25 a second."""
    for name in ("bugtrap", "kink", "parallelpark"):
        yield from_dynobench(checkouts / f"dynobench/envs/unicycle2_v0/{name}_0.yaml", True)


def teams(checkouts: Path, coarse: bool) -> Iterator[Public]:
    """IMRCLab/db-CBS, and db-lacam for the circle of ten."""
    files = {
        path.stem: path for path in sorted(checkouts.glob("db-*/example/*.yaml"), reverse=True)
    }
    return (from_dynobench(files[name], coarse) for name in sorted(files) if TEAMS.fullmatch(name))


def barn(checkouts: Path) -> Iterator[Public]:
    """Every sixth world of Daffan/the-barn-challenge, with its Jackal."""
    cylinder = r"<model name='unit_cylinder_\d+'>\s*<pose frame=''>(\S+) (\S+)"
    for index in range(0, 300, 6):
        for path in checkouts.glob(
            f"the-barn-challenge/jackal_helper/worlds/BARN/world_{index}.world"
        ):
            centres = np.unique(
                np.array(re.findall(cylinder, path.read_text()), float).round(4), axis=0
            )
            posts = shapely.buffer(shapely.points(centres), 0.075 / np.cos(np.pi / 32), quad_segs=8)
            ends = (np.array([[-2.25], [y], [1.57]]) for y in (3, 13))
            room, robot = room_of([-4.5, 0, 0, 14], list(posts), 0), Unicycle.with_limits(2, 1.57)
            yield Public(path.stem, room, [Rectangle(0.508, 0.43)], next(ends), next(ends), robot)


def tpcap(checkouts: Path, turning_radius: float | None = None) -> Iterator[Public]:
    """The parking cases in wenqing-2021/AutomatedValetParking, whose car turns within 3.006 m."""
    car = Rectangle(4.689, 1.942, (1.4155, 0))
    for index in range(1, 21):
        for path in checkouts.glob(f"AutomatedValetParking/BenchmarkCases/Case{index}.csv"):
            values = np.array(path.read_text().strip().strip(",").split(","), float)
            origin, count = values[:2].copy(), int(values[6])
            ends = values[:6].reshape(2, 3) - [*origin, 0]
            corners = values[7 + count :].reshape(-1, 2) - origin
            outlines = np.split(corners, values[7 : 7 + count].astype(int).cumsum()[:-1])
            bounds = [*ends[:, :2].min(axis=0) - 12, *ends[:, :2].max(axis=0) + 12]
            solids = [shapely.make_valid(shapely.Polygon(outline)) for outline in outlines]
            room = room_of(bounds, solids, radius(car.geometry))
            yield Public(
                path.stem,
                room,
                [car],
                ends[0, :, None],
                ends[1, :, None],
                Unicycle.with_limits(2.5, 0.832, turning_radius=turning_radius),
            )

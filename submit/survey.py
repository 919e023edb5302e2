"""Loads an experiment and checks it against the rules, in a process that may be killed.

Run as `python -m submit.survey FILE CHANGES OUT`. It writes OUT/survey.json and the shape files.
"""

import ast
import itertools
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ecbf.model.robot import ROBOTARIUM
from ecbf.robotarium import Experiment, clearance
from ecbf.robotarium.floor import ARENA
from ecbf.robotarium.loading import explain, find_experiment, load_names
from ecbf.robotarium.testbed import seed
from shapes import Shape, files
from submit import rules
from submit.rehearsal import read_by
from submit.rules import RefusedError

_HEADINGS = np.linspace(-rules.START_ANGLE, rules.START_ANGLE, 81)


def check_size(experiment: Experiment) -> None:
    """Refuse what the form does not take."""
    if experiment.robot != ROBOTARIUM:
        raise RefusedError(
            "its robot is not the Robotarium's", "leave out robot=, and slow it down"
        )
    if experiment.robots > rules.MOST_ROBOTS:
        cause = f"it has {experiment.robots} robots"
        raise RefusedError(cause, f"use at most {rules.MOST_ROBOTS} robots")
    if (total := rules.duration(experiment.seconds, experiment.robots)) > rules.LONGEST_RUN:
        most = (rules.LONGEST_RUN - rules.duration(0, experiment.robots)) / 1.2
        raise RefusedError(
            f"the run is too long: {total} s with the drive to the start, "
            f"of {rules.LONGEST_RUN} s allowed",
            f"shorten it to {most:.0f} s, for instance with --seconds",
        )


def check_start(experiment: Experiment) -> None:
    """Refuse a start that is unsafe at any pose at which the testbed may leave the robots."""
    start, near = np.asarray(experiment.start), rules.START_DISTANCE
    spans = []  # all that each body can cover by turning
    for extent, pose in zip(experiment.extents, start.T, strict=True):
        turned = clearance.placed(
            extent.geometry.simplify(1e-4), pose + np.outer(_HEADINGS, [0, 0, 1])
        )
        between = clearance.radius(extent.geometry) * np.diff(_HEADINGS)[0] / 2
        spans.append(shapely.union_all(turned).buffer(between + 2e-4, quad_segs=2))

    def require(spare: float, what: str) -> None:
        if spare <= 0:
            raise RefusedError(
                f"the start is unsafe: {what} at some pose within {100 * near:g} cm and "
                f"{rules.START_ANGLE} rad of it, and the testbed may begin at any of those",
                f"move the start at least {1000 * -spare + 1:.0f} mm farther from that",
            )

    room = experiment.safe_set.geometry
    for i, span in enumerate(spans):
        inside = span.distance(room.boundary) if room.covers(span) else 0.0
        require(inside - near, f"robot {i} leaves the safe set")
        require((ARENA[2:] - np.abs(start[:2, i])).min() - near, f"robot {i} is outside the arena")
        for obstacle in experiment.obstacles_at(0.0):
            solid = clearance.placed(obstacle.shape.geometry, np.array([obstacle.pose]))[0]
            require(span.distance(solid) - near, f"robot {i} meets an obstacle")
    noses = (
        start[0]
        + 1j * start[1]
        + rules.COLLISION_OFFSET * np.exp(1j * (start[2] + _HEADINGS[:, None]))
    )
    for i, j in itertools.combinations(range(len(spans)), 2):
        apart = np.abs(noses[:, i, None] - noses[:, j]).min() - rules.COLLISION_DISTANCE
        require(apart - 2 * near, f"robots {i} and {j} are in collision by the testbed's rule")
        require(spans[i].distance(spans[j]) - 2 * near, f"robots {i} and {j} overlap")


def freeze(shape: Shape) -> np.ndarray:
    """The table that `frozen_shapes` reads."""
    rings, polygon = shapely.get_rings(shapely.get_parts(shape.geometry), return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    return np.column_stack([polygon[ring], ring, vertices])


def survey(file: Path, changes: dict[str, Any], out: Path) -> dict[str, Any]:
    """All that `bundle` needs. `changes` has "given", and "defaults" that yield to the file."""
    loaded: list[tuple[str, str | None, Shape]] = []
    opened: set[Path | None] = set()
    files.listeners.append(lambda *entry: loaded.append(entry))
    sys.addaudithook(lambda event, arguments: opened.add(read_by(event, arguments, file.parent)))
    seed()
    name, experiment = find_experiment(load_names(file), file)

    defaults = {k: v for k, v in changes["defaults"].items() if k not in experiment.settings}
    settings = defaults | changes["given"]
    experiment = experiment.varied(**settings)
    check_size(experiment)
    parameters = experiment.certificate().parameters
    check_start(experiment)

    frozen: dict[tuple[str, str | None], Shape] = {}
    for source, unit, shape in loaded:
        if not frozen.setdefault((Path(source).name, unit), shape).geometry.equals(shape.geometry):
            raise RefusedError(f"two shape files are called {Path(source).name}", "rename one")
    for index, shape in enumerate(frozen.values()):
        np.save(out / f"shape_{index}.npy", freeze(shape))
    return {
        "name": name,
        "title": experiment.title,
        "description": experiment.description or experiment.title,
        "robots": experiment.robots,
        "seconds": experiment.seconds,
        "start": experiment.start,
        "settings": repr(settings),
        "parameters": parameters,
        "shape_files": list(frozen),
        "opened": sorted(str(path) for path in opened if path and path != file),
    }


def main() -> None:
    """Write the survey, or the reason why there is none."""
    file, out = Path(sys.argv[1]), Path(sys.argv[3])
    try:
        result = survey(file, ast.literal_eval(sys.argv[2]), out)
    except RefusedError as error:
        result = {"refused": [error.cause, error.cure]}
    except Exception as error:
        result = {"error": explain(error, file.parent)}
    (out / "survey.json").write_text(json.dumps(result, default=lambda value: value.tolist()))


if __name__ == "__main__":
    main()

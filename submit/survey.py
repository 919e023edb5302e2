"""Checking an experiment or a script against the testbed's rules, before it is packed.

Run as `python -m submit.survey FILE CHANGES OUT`, in a process of its own that can be killed if the
user's code hangs. It writes the experiment's facts, or a refusal, to OUT/survey.json.
"""

import ast
import itertools
import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ecbf.loading.blame import explain
from ecbf.loading.files import find_experiment, is_script, load_names
from ecbf.loading.scripts import keeping_files, run_script
from ecbf.loading.upload import for_the_testbed, script_session, seed
from ecbf.methods.catalogue import SETTINGS
from ecbf.record import clearance
from ecbf.robotarium import Experiment, constant
from ecbf.robotarium.floor import ARENA
from ecbf.robotarium.starts import START_ANGLE, START_DISTANCE
from shapes import Shape, files
from submit import rules
from submit.frozen_shapes import frozen, key
from submit.rehearsal import read_by, watch_starts
from submit.rules import RefusedError

# The heading errors, in radians, at which a start is checked. More of them tighten the bound on the
# swept area, and take longer.
_HEADINGS = np.linspace(-START_ANGLE, START_ANGLE, 81)


def check_size(experiment: Experiment) -> None:
    """Raise RefusedError unless the Robotarium allows this robot model, count and duration."""
    if not experiment.fits_the_robotarium:
        raise RefusedError(
            "its robot is not the Robotarium's",
            "leave out robot=, or narrow its limits with Unicycle().restricted(...)",
        )
    if experiment.robots > rules.MOST_ROBOTS:
        cause = f"it has {experiment.robots} robots"
        raise RefusedError(cause, f"use at most {rules.FORM_ROBOTS} robots")
    rules.check_duration(
        experiment.seconds, experiment.robots, experiment.settings.get("stretch", 1)
    )


def check_start(experiment: Experiment) -> None:
    """Raise RefusedError if the start poses could be unsafe once the Robotarium has placed robots.

    It may miss each by 5 cm and 0.2 rad. Walls, the arena, obstacles and other robots are checked.
    """
    start = np.asarray(experiment.start)
    near = START_DISTANCE
    swept = {extent: _swept(extent) for extent in dict.fromkeys(experiment.extents)}
    spans = [
        clearance.placed(swept[extent], pose[None])[0]
        for extent, pose in zip(experiment.extents, start.T, strict=True)
    ]

    def require(spare: float, what: str) -> None:
        """Raise RefusedError, citing the hazard `what`, unless the margin `spare` is over 0 m."""
        if spare <= 0:
            raise RefusedError(
                f"the start is unsafe: {what} at some pose within {100 * near:g} cm and "
                f"{START_ANGLE} rad of it, and the testbed may begin at any of those",
                f"move the start at least {1000 * -spare + 1:.0f} mm farther from that, or draw "
                "it with ecbf.robotarium.random_poses",
            )

    room = experiment.safe_set.geometry
    shapely.prepare(wall := room.boundary)
    for i, span in enumerate(spans):
        inside = shapely.shortest_line(wall, span).length if room.covers(span) else 0.0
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
        if spans[i].envelope.distance(spans[j].envelope) <= 2 * near:
            require(spans[i].distance(spans[j]) - 2 * near, f"robots {i} and {j} overlap")


def _swept(extent: Shape) -> shapely.Geometry:
    """Return a polygon that covers a robot body at every heading within 0.2 rad of zero."""
    turned = clearance.placed(extent.geometry.simplify(1e-4), np.outer(_HEADINGS, [0, 0, 1]))
    between = clearance.radius(extent.geometry) * np.diff(_HEADINGS)[0] / 2
    return (
        shapely.union_all(turned)
        .simplify(1e-4)
        .buffer(between + 3e-4, join_style="mitre", mitre_limit=1.1)
    )


def as_experiment(file: Path, changes: dict[str, Any], out: Path) -> Experiment:
    """Simulate an rps script, and return an `Experiment` with its shapes, start and duration.

    `changes` override its settings, and files go under `out`. It is stopped at the Robotarium's
    time limit. Raises RefusedError unless it makes exactly one run, of at least one step.
    """
    session = script_session(out / "survey", changes, upload=False)
    session.seconds = min(session.seconds or math.inf, rules.LONGEST_RUN)
    with keeping_files(file, out / "saved"):
        runs = run_script(file, session)
    scene, record = runs[0]
    parameters = runs[0].record.header["filter"]
    if len(runs) > 1 or not len(record.steps):
        cause = f"it makes {len(runs)} runs" if len(runs) > 1 else "it makes no step"
        raise RefusedError(cause, "let it protect one Robotarium, step it, and end it once")
    return Experiment(
        title=scene.title,
        description=scene.description,
        safe_set=scene.safe_set,
        extent=scene.extents,
        start=record.rows["true_pose"][0],
        controller=constant(0, 0),
        seconds=len(record.steps) * scene.fastest.time_step,
        method="tight" if parameters["own_barrier"] else record.method,  # only its bounds are read
        settings={name: parameters[name] for name in SETTINGS if name != "assist"},
        obstacles=lambda t: scene.obstacles,
        robot=scene.robot,
    )


def survey(file: Path, changes: dict[str, Any], out: Path) -> dict[str, Any]:
    """Load a user's file, check it against the Robotarium's rules, and return its properties.

    They include its title, robot count, duration, starts, filter parameters, shapes and data files.
    `changes` override its settings, and `out` is a scratch folder. A broken rule raises
    RefusedError.
    """
    outlines: dict[str, str] = {}
    opened: set[Path | None] = set()
    starts: list[Any] = []

    def freeze(shape: Shape, source: str, *arguments: Any, **options: Any) -> None:
        """Serialise a shape just loaded from the file `source` into `outlines`, for uploading.

        Raises RefusedError if a file of the same name already gave a different shape.
        """
        outline = frozen(shape)
        if outlines.setdefault(key(source, *arguments, **options), outline) != outline:
            raise RefusedError(f"two shape files are called {Path(source).name}", "rename one")

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        """An audit hook that collects the data files that the user's code reads."""
        path = read_by(event, arguments, file.parent)
        copied = path and script and path.parent == Path.cwd().resolve()  # by `keeping_files`
        opened.add(file.parent / path.name if path and copied else path)

    script = is_script(file)
    files.listeners.append(freeze)
    sys.addaudithook(note)
    seed()
    if script:
        watch_starts(starts)
        experiment = as_experiment(file, changes, out)
    else:
        experiment = for_the_testbed(find_experiment(load_names(file), file)[1], **changes)
    check_size(experiment)
    parameters = experiment.certificate().parameters
    check_start(experiment)
    return {
        "script": script,
        "title": experiment.title,
        "description": experiment.description or experiment.title,
        "robots": experiment.robots,
        "seconds": experiment.seconds,
        "starts": starts if script else [experiment.start],
        "parameters": parameters,
        "outlines": outlines,
        "saved": [path.name for path in out.glob("saved/*")],
        "opened": sorted(
            str(path) for path in opened if path and path.suffix != ".py" and path.exists()
        ),
    }


def main() -> None:
    """Check FILE against the Robotarium's rules, for the command line `FILE CHANGES OUT`.

    Writes OUT/survey.json, with the experiment's properties, or else the broken rule or the error.
    """
    file, out = Path(sys.argv[1]), Path(sys.argv[3])
    try:
        result = survey(file, ast.literal_eval(sys.argv[2]), out)
    except RefusedError as error:
        result = {"refused": [error.cause, error.cure]}
    except SystemExit as error:
        result = {"exit": error.code if isinstance(error.code, int) else str(error.code)}
    except Exception as error:
        result = {"error": explain(error, file.parent)}
    (out / "survey.json").write_text(json.dumps(result, default=lambda value: value.tolist()))


if __name__ == "__main__":
    main()

"""Runs an `Experiment` in the simulator or on the testbed, and returns its `Record`."""

import ast
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ecbf.model.arguments import floats
from ecbf.model.link import link_of
from ecbf.navigation.controllers import go_to
from ecbf.navigation.navigator import Navigator
from ecbf.record.files import Record
from ecbf.record.verdict import at_goals, judge, print_verdict
from ecbf.robotarium import simulator
from ecbf.robotarium.changes import PendingChanges
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.faults import NO_FAULTS, Faults
from ecbf.robotarium.floor import has_display
from ecbf.robotarium.loop import Loop, how_it_ended
from ecbf.robotarium.recording import Setup
from ecbf.robotarium.session import Session, run_folder

_AT_REST = 0.05  # the share of full speed below which a nominal command counts as standing still
_REST = 0.5  # seconds for which all must rest at their goals, for a run to end early


def run(
    experiment: Experiment,
    folder: str | os.PathLike[str],
    *,
    faults: Faults = NO_FAULTS,
    show: bool = False,
    drive_in: bool = False,
    upload: bool = False,
    paced: bool = True,
    quiet: bool = False,
    progress: Callable[[range], Iterable[int]] = iter,
    when_saved: Callable[[Record], None] | None = None,
    camera: Callable[[Any], None] | None = None,
) -> Record:
    """Run an experiment, save its record in `folder` beside any earlier ones, and return it.

    However the run ends, the robots are stopped, the record is saved, the simulator gets its
    end-of-script call and `when_saved` is called. Any exception, or Ctrl-C, then propagates.

    Args:
        experiment: The experiment to run.
        folder: Where to save the record.
        faults: The faults to inject between the filter and the simulator.
        show: Draw the arena, and run in real time unless `paced` is off.
        drive_in: Let a 2.x simulator drive the robots to the start, as the testbed does.
        upload: Run as a testbed upload: `show` and `drive_in` are on, and the record is
            printed.
        paced: Keep to real time, if `show` or `upload` is on.
        quiet: Leave out the end-of-script call, which only prints in a simulator.
        progress: Wraps the range of steps, as `tqdm` does.
        when_saved: Called with the record once it is saved.
        camera: Called at each step with the matplotlib figure of the arena. This turns drawing
            on.
    """

    def saved(record: Record) -> None:
        """Pass the record to `experiment.afterwards`, then to `when_saved` even if that fails."""
        try:
            if experiment.afterwards:
                experiment.afterwards(record)
        finally:
            if when_saved:
                when_saved(record)

    certificate = experiment.certificate()
    start = np.asarray(experiment.start)
    robot = experiment.robot
    controller = experiment.nominal_controller()
    paced = paced and (show or upload)
    show = show or upload or bool(camera)
    navigator = controller if isinstance(controller, Navigator) else None
    others = experiment.others or (go_to(navigator.goals) if navigator else None)
    setup = Setup(
        experiment.title,
        experiment.safe_set,
        experiment.extents,
        robot,
        experiment.description,
        start,
        None if experiment.goals is None else np.asarray(experiment.goals),
        getattr(controller, "waypoints", None),
        experiment.steps,
        experiment.obstacles_at(0.0),
    )
    changes = PendingChanges(experiment.changes, certificate, navigator)
    setup.warn_of_goals_outside(changes.last_shapes)
    if experiment.fits_the_robotarium:
        robots = simulator.make_robotarium(start, show, paced, drive_in or upload)
    else:
        robots = simulator.Euler(start, experiment.time_step)
    loop = Loop(
        robots,
        setup,
        certificate,
        Session(Path(folder), faults, upload, quiet, saved, camera=camera),
        show,
    )
    loop.source = experiment.obstacles_at
    # Without its own figure the PyPI simulator does not keep time.
    keep_time = paced and not simulator.axes_of(robots) and has_display()

    ended, rested = "completed", 0.0
    try:
        if upload:
            loop.wait_for_rest()
        for _ in progress(range(experiment.steps)):
            began = time.perf_counter()
            now = loop.time
            poses = loop.poses()
            obstacles = loop.obstacles()
            changes.make_due(poses, now, loop.is_change_safe)
            knows = (obstacles,) if navigator else ()
            asked = controller(poses.copy(), now, *knows)
            nominal = np.array(asked)
            link = link_of(asked)
            nominal = nominal[:, None] if nominal.shape == (2,) and poses.shape[1] == 1 else nominal
            floats("the controller's command", nominal, 2, experiment.robots)
            if others and (theirs := list(experiment.unfiltered)):
                given = floats(
                    "the command of others", others(poses.copy(), now), 2, experiment.robots
                )
                nominal = nominal.astype(float)
                nominal[:, theirs] = given[:, theirs]
            loop.step(nominal, obstacles, link)
            if routes := getattr(controller, "routes", None):
                loop.show_routes(routes)
            if keep_time:
                time.sleep(max(0.0, began + loop.time - now - time.perf_counter()))
            if experiment.until_arrived and setup.goals is not None:
                told = zip(setup.team, nominal.T, strict=True)
                still = all(each.wheel_speed(u) < _AT_REST * each.max_speed for each, u in told)
                done = (
                    still
                    and getattr(controller, "finished", True)
                    and at_goals(poses, setup.goals).all()
                )
                if (rested := rested + experiment.time_step if done else 0.0) > _REST:
                    ended = "arrived"
                    break
    except BaseException as error:
        ended = how_it_ended(error)
        raise
    finally:
        changes.undo()
        loop.remark(changes.left_over())
        record = loop.close(ended)
    assert record
    return record


def run_as_script(experiment: Experiment) -> None:
    """Run an experiment, save its record under `runs/`, print the verdict, and exit.

    The run is shown in a window if there is a display. The exit status is 0 if it was safe, 1 if it
    was not, and 130 after Ctrl-C.
    """
    script = Path(sys.argv[0])
    warn_of_dead_code(script)
    try:
        record = run(
            experiment, run_folder(script.stem), show=has_display(), when_saved=print_verdict
        )
    except KeyboardInterrupt:
        sys.exit(130)
    sys.exit(0 if judge(record).safe else 1)


def warn_of_dead_code(path: Path) -> None:
    """Warn of statements that follow `run_as_script(...)` in an `if` block, since it exits."""
    try:
        nodes = ast.walk(ast.parse(path.read_bytes()))
    except (OSError, SyntaxError, ValueError):
        return
    for body in (node.body for node in nodes if isinstance(node, ast.If)):
        for statement, following in pairwise(body):
            if isinstance(statement, ast.Expr) and "run_as_script(" in ast.unparse(statement):
                cure = "To save your own data, give the experiment afterwards=lambda record: ..."
                text = f"{path.name}, line {following.lineno}, never runs: run_as_script exits"
                warnings.warn(f"{text}. {cure}", stacklevel=3)

"""Whether `bundle` tells sound scripts from unsound ones: `python -m benchmarks.uploads`.

It needs simulator 2.x. Each script is bundled, and each upload that is accepted is then run as
plain `python main.py`, in real time if it asks for that. The exit status is 1 if an accepted upload
fails, a sound script is refused, or a refusal does not name its cause.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import joblib

from benchmarks.page import publish
from ecbf import EcbfError
from ecbf.report.summary import table
from ecbf.robotarium import simulator
from submit import bundle

_TEMPLATE = """\
import time
import numpy as np
from rps.robotarium import Robotarium
from ecbf.robotarium import protect, random_poses
from shapes import Disc, Rectangle
room, body, N = Rectangle(3.2, 2), Disc(0.06), 2
start = np.array([[-0.5, 0.5], [0.0, 0.3], [0.0, 3.0]])
{top}
r = {make}
{guard}
u = np.full((2, N), 0.05)
{loop}:
    x = r.get_poses()
    {step}
    r.set_velocities({ids}, u)
    r.step()
{end}
"""
_MAKE = "Robotarium(number_of_robots=N, initial_conditions=start, sim_in_real_time=False{})"
_PARTS = {
    "top": "",
    "make": _MAKE.format(""),
    "guard": "r = protect(r, room, body, solver='planar')",
    "loop": "for k in range(10)",
    "step": "pass",
    "ids": "np.arange(N)",
    "end": "r.debug()",
}
_UTILITIES = "from rps.utilities.{} import {}".format


@dataclass
class Script:
    """The parts in which a script differs from a plain one, and the modules beside it."""

    parts: dict[str, str]
    cause: str = ""
    """What its refusal must say. A sound script has none."""
    helpers: dict[str, str] = field(default_factory=dict)

    def write(self, folder: Path) -> Path:
        """Write it, and return the file to bundle."""
        for name, text in {
            "script.py": _TEMPLATE.format(**_PARTS | self.parts),
            **self.helpers,
        }.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        return folder / "script.py"


SOUND = {
    "plain": Script({}),
    "no end call": Script({"end": ""}),
    "the old end call": Script({"end": "r.call_at_scripts_end()"}),
    "an exit": Script({"end": "r.debug()\nraise SystemExit"}),
    "a slice": Script({"ids": "slice(None)"}),
    "a mask": Script({"ids": "np.ones(N, bool)"}),
    "a figure": Script(
        {"make": _MAKE.format(", show_figure=True"), "end": "r._axes_handle.plot([0, 1])"}
    ),
    "no drive in": Script({"make": _MAKE.format(", skip_initialization=True")}),
    "sensors": Script(
        {
            "make": _MAKE.format(", use_distance_sensors=True"),
            "step": "u[0] = 0.01 * r.get_distances()[3]",
        }
    ),
    "the wall clock": Script(
        {
            "make": _MAKE.format(", skip_initialization=True").replace("time=False", "time=True"),
            "loop": "began = time.time()\nwhile time.time() - began < 1",
        }
    ),
    "a start by numpy's generator": Script({"top": "start = random_poses(room, body, N)"}),
    "a seeded start": Script({"top": "start[2] = np.random.default_rng(1).random(N)"}),
    "initialize before protect": Script({"guard": f"r.initialize(-start)\n{_PARTS['guard']}"}),
    "18 discs": Script(
        {
            "top": "N, k = 18, np.arange(18)\n"
            "start = np.array([k % 6 / 2 - 1.25, k // 6 * 0.6 - 0.6, 0 * k])",
            "make": _MAKE.format(", skip_initialization=True"),
        }
    ),
    "protect three imports deep": Script(
        {"guard": "from setup import guarded\nr = guarded(r, room, body)"},
        helpers={
            "setup.py": "from lab.safety import guarded",
            "lab/safety.py": "from .inner import guarded",
            "lab/inner.py": "import ecbf.robotarium as er\ndef guarded(*a): return er.protect(*a)",
        },
    ),
    "2.x's certificate as the method": Script(
        {
            "top": _UTILITIES("barrier_certificates", "*"),
            "guard": "r = protect(r, room, body, create_uni_barrier_certificate())",
        }
    ),
    "either version's import": Script(
        {
            "top": f"try: {_UTILITIES('graph', 'cycle_GL')}\n"
            f"except ImportError: {_UTILITIES('graph', 'cycleGL')}"
        }
    ),
    "either version's constant": Script(
        {"step": "dt = r.TIME_STEP if hasattr(r, 'debug') else r.time_step"}
    ),
    "a function of its own with an old name": Script(
        {"top": f"{_UTILITIES('misc', '*')}\ndef at_pose(x): return False", "step": "at_pose(x)"}
    ),
    "an attribute of its own with an old name": Script({"step": "r.time_step = 1; r.time_step"}),
}
OUTDATED = {
    "an old import": Script({"top": _UTILITIES("graph", "cycle_GL")}, "cycleGL"),
    "an old name by a star": Script(
        {"top": _UTILITIES("misc", "*"), "step": "at_pose(x, start)"},
        "line 14: at_pose is now create_at_pose",
    ),
    "an old name by its module": Script(
        {"top": "import rps.utilities.controllers as c\nc.create_clf_unicycle_pose_controller()"},
        "create_pose_controller_clf",
    ),
    "an old module": Script({"top": "import rps.utilities.barrier_certificates2"}, "no module"),
    "an old keyword": Script(
        {
            "top": _UTILITIES("transformations", "*")
            + "\ncreate_si_to_uni_mapping(angular_velocity_limit=1)"
        },
        "takes only (projection_distance)",
    ),
    "a count by position": Script(
        {"make": "Robotarium(N, initial_conditions=start)"}, "keywords only"
    ),
    "the old axes": Script(
        {"make": _MAKE.format(", show_figure=True"), "end": "r.axes.plot([0])"}, "r._axes_handle"
    ),
    "an old constant in a helper": Script(
        {"top": "import helper", "step": "helper.Timer(r).period()"},
        "helper.py, line 3: self.arena.time_step is now self.arena.TIME_STEP",
        {
            "helper.py": "class Timer:\n  def __init__(self, a): self.arena = a\n"
            "  def period(self): return self.arena.time_step"
        },
    ),
}
UNSOUND = {
    "an unseeded start": Script(
        {"top": "start[2] = np.random.default_rng().random(N) / 20"}, "start differs"
    ),
    "initialize in the run": Script({"end": "r.initialize(-start)"}, "without the filter"),
    "blank sensors": Script(
        {
            "make": _MAKE.format(", use_distance_sensors=True, skip_initialization=True"),
            "step": "u[0] = r.get_distances()[3]",
        },
        "must be finite",
    ),
    "axes without a figure": Script({"end": "r._axes_handle.plot([0])"}, "_axes_handle"),
    "a numpy count": Script({"top": "N = np.int64(2)"}, "must be an integer"),
    "a start as a list": Script({"top": "start = start.tolist()"}, "must be a numpy ndarray"),
    "a pace that is no boolean": Script(
        {"make": _MAKE.format("").replace("=False", "=0")}, "must be a boolean"
    ),
    "no record": Script({"guard": "r = protect(r, room, body, record=False)"}, "record=False"),
}


def outcome(script: Script) -> str:
    """ "accepted" or "refused" if that was right, and else what went wrong."""
    with tempfile.TemporaryDirectory() as temporary:
        try:
            made = bundle(script.write(Path(temporary)), Path(temporary, "upload"))
        except EcbfError as error:
            return "refused" if script.cause and script.cause in str(error) else f"WRONG: {error}"
        plain = subprocess.run(
            [sys.executable, "main.py"],
            cwd=made.folder,
            env=os.environ | {"MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
        )
    ran = plain.returncode == 0 and "\nVerdict: SAFE\n" in plain.stdout
    return "accepted" if ran and not script.cause else f"WRONG: accepted. {plain.stderr[-300:]}"


if __name__ == "__main__":
    if simulator.version() != "2.x":
        sys.exit("This needs simulator 2.x")
    rows, wrong = (
        [["scripts", "count", "accepted, and ran to the end", "refused for the true cause"]],
        0,
    )
    for kind, scripts in (
        ("sound", SOUND),
        ("for an earlier simulator", OUTDATED),
        ("otherwise unsound", UNSOUND),
    ):
        results = joblib.Parallel(-1, prefer="threads")(
            map(joblib.delayed(outcome), scripts.values())
        )
        rows.append(
            [kind, *map(str, (len(results), results.count("accepted"), results.count("refused")))]
        )
        for name, result in zip(scripts, results, strict=True):
            if result.startswith("WRONG"):
                wrong += 1
                print(f"{name}: {result}")
    publish("uploads", table(rows))
    sys.exit(wrong > 0)

"""Packaging an experiment for the testbed.

In: an experiment's file or a script. Out: a checked folder, and the values for the upload form. The
file is checked against the rules (the survey), packed, and then given a dry run (the rehearsal).
"""

import json
import os
import re
import shutil
import sys
import tempfile
import textwrap
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecbf import TESTBED
from ecbf.errors import ArgumentError, ExperimentError
from ecbf.loading.barriers import anchored, barrier_file, with_file
from ecbf.loading.files import is_script
from ecbf.loading.scripts import NO_OPTIONS
from ecbf.model.outcome import BARE
from ecbf.robotarium import simulator
from submit import porting, preflight, rules
from submit.manifest import write_manifest
from submit.rules import RefusedError
from submit.sources import LIBRARY, Sources

CAUTIOUS = dict(TESTBED)
"""Another name for `ecbf.TESTBED`."""

_MAIN = '''"""The main file of this upload. It runs {entry}, with ecbf from {library}.py."""

import {library}  # makes ecbf and shapes importable

from ecbf.loading.upload import run_upload

run_upload(__file__, {entry!r}, script={script}, changes={changes!r})
'''

_FORM = """\
Checked against simulator {simulator} on Python {python}, not on hardware:
  least clearance {least:.1f} mm, path {path:.2f} m
  {conclusion}
  assuming {assumed}
{warnings}
For the upload form:
  Title        {title}
  Description  {description}
  Robots       {robots}
  Duration     {duration} s ({seconds:.4g} s stretched,{planning} a reserve and the drive in)
  Main file    main.py
  Files        all {count} of these, in {folder}:
{files}
For the portal's command-line client: {manifest}"""


@dataclass(frozen=True)
class Bundle:
    """An upload folder that passed its checks. Print it to see what to enter in the upload form."""

    folder: Path
    """The folder to upload."""
    files: list[str]
    """The names of the files in the folder."""
    facts: dict[str, Any]
    """The experiment's properties, such as its title, robot count and filter parameters."""
    rehearsal: preflight.Rehearsal
    """The results of the upload's dry run in the simulator."""
    manifest: Path | None = None
    """The robotarium.toml that was written for the portal's command-line client."""

    @property
    def duration(self) -> int:
        """The seconds to request on the Robotarium: the run, its set-up and a reserve."""
        return rules.duration(*_duration_arguments(self.facts, self.rehearsal))

    @property
    def warnings(self) -> list[str]:
        """Messages on possible problems on the real Robotarium that do not prevent the upload."""
        warnings = list(self.rehearsal.warnings)
        if self.facts["parameters"]["level"] == BARE:
            warnings.append("a bare run has no guarantee, and was rehearsed without any delay")
        if "2.x" not in self.rehearsal.verdict.record.header["versions"]["simulator"]:
            warnings.append(
                "the testbed runs simulator 2.x. Install that to check the drive in too"
            )
        if self.facts["robots"] > rules.FORM_ROBOTS:
            warnings.append(f"the form is known to take at most {rules.FORM_ROBOTS} robots")
        return warnings

    def __str__(self) -> str:
        """Return the simulation's results, and what to enter in the Robotarium's upload form."""
        facts, verdict = self.facts, self.rehearsal.verdict
        return _FORM.format(
            **verdict.record.header["versions"],
            least=1000 * verdict.least_clearance,
            path=verdict.path_length,
            conclusion=verdict.conclusion,
            assumed=", ".join(f"{name}={facts['parameters'][name]}" for name in CAUTIOUS),
            warnings="".join(f"Warning: {warning}\n" for warning in self.warnings),
            title=" ".join(facts["title"].split()),
            description=" ".join(facts["description"].split()),
            robots=facts["robots"],
            duration=self.duration,
            seconds=_duration_arguments(facts, self.rehearsal)[0],
            planning=f" {self.rehearsal.planning:g} s to plan," * bool(self.rehearsal.planning),
            manifest=self.manifest,
            count=len(self.files),
            folder=self.folder,
            files=textwrap.indent(textwrap.fill(" ".join(self.files), 85), " " * 15),
        )


def bundle(
    file: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    python: str = sys.executable,
    **changes: Any,
) -> Bundle:
    """Pack an experiment's file or an rps script into `folder`, for upload to the Robotarium.

    The packed code is first run in simulation, by the interpreter `python`. `changes` override the
    method, duration or settings, and `argv` among them lists a script's options. Returns the
    folder's description, which prints as the values for the upload form. Raises `RefusedError`, and
    leaves `folder` as it was, if the upload would fail on the testbed.
    """
    file = Path(file).resolve()
    folder = Path(folder)
    changes["argv"] = [str(word) for word in changes.get("argv") or ()] or None
    if changes["argv"] and not is_script(file):
        raise ArgumentError(NO_OPTIONS)
    if not (found := shutil.which(python)):
        raise ArgumentError(f"there is no Python at {python}")
    sources = Sources(file, is_script(file))  # its refusals say more than a failed import would
    outdated = porting.lines_to_change(file)
    if outdated and simulator.version() != "2.x":  # no run here could show that they are harmless
        raise _outdated_error(outdated)
    try:
        facts, files, rehearsal = _checked(file, sources, folder, os.path.abspath(found), changes)
    except (ExperimentError, RefusedError) as error:
        if outdated and re.search("(Import|ModuleNotFound|Attribute|Name|Type)Error", str(error)):
            raise _outdated_error(outdated) from error
        if (
            isinstance(error, ExperimentError)
            and simulator.version() != "2.x"
            and porting.needs_2(str(error))
        ):
            raise RefusedError(
                f"this simulator cannot check it: {error}", porting.INSTALL
            ) from error
        raise
    if outdated and "2.x" not in rehearsal.verdict.record.header["versions"]["simulator"]:
        raise _outdated_error(outdated)
    rehearsal.warnings.extend(
        f"not reached here, but would fail on 2.x: {line}" for line in outdated
    )

    if not (folder / "main.py").exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as beside:
            _write(files, Path(beside, "upload"))
            if folder.exists():
                folder.rmdir()
            Path(beside, "upload").rename(folder)
    made = Bundle(folder, sorted(files), facts, rehearsal)
    form: dict[str, Any] = {
        name: " ".join(facts[name].split()) for name in ("title", "description")
    }
    form |= {
        "duration": made.duration,
        "robots": facts["robots"],
        "allow_imports": sources.packages,
    }
    return replace(made, manifest=write_manifest(folder, made.files, form))


def _checked(
    file: Path, sources: Sources, folder: Path, python: str, changes: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, bytes], preflight.Rehearsal]:
    """Check a file against the Robotarium's rules, pack it, and simulate the packed copy.

    Returns the experiment's properties (title, robots and so on), the upload's files by name, and
    the simulation's results. Raises RefusedError if a check fails. `folder` is not written to.
    """
    changes = {name: value for name, value in changes.items() if value is not None}
    uploaded_changes = changes.copy()
    if callable(method := changes.get("method")):
        raise ArgumentError("name your method as method='FILE.py:NAME', so that it can travel")
    if barrier := barrier_file(method):
        changes["method"] = anchored(str(method))
        uploaded_changes["method"] = with_file(str(method), sources.take(barrier))
    with tempfile.TemporaryDirectory() as temporary:
        facts = _survey(file, changes, scratch := Path(temporary))
        files = _contents(file, sources, facts, uploaded_changes)
        if folder.exists() and not (folder.is_dir() and _is_empty_or_holds(folder, files)):
            raise ArgumentError(
                f"{folder} holds something else, such as an older upload or its run. Remove it,"
                " or choose another --out"
            )
        _write(files, scratch / "upload")
        rehearsal = preflight.rehearse(scratch / "upload", python, facts["robots"])
    rules.check_duration(*_duration_arguments(facts, rehearsal))

    surveyed, rehearsed = (
        starts[-1] if starts else None for starts in (facts["starts"], rehearsal.starts)
    )
    if surveyed and rehearsed and not np.allclose(surveyed, rehearsed):
        cure = "seed its generator, as in np.random.default_rng(0)"
        raise RefusedError(
            "the start differs from one run to the next, so it cannot be checked", cure
        )
    if None in rehearsal.starts:
        rehearsal.warnings.append(
            "it gives no initial_conditions, so the testbed may choose another start than the one "
            "that was checked. Draw them with ecbf.robotarium.random_poses"
        )
    return facts, files, rehearsal


def _outdated_error(lines: list[str]) -> RefusedError:
    """Return an error that lists the script's `lines` that would fail on rps simulator 2.x."""
    cause = "it is written for an earlier simulator, and would fail on 2.x, which the testbed runs"
    return RefusedError(
        "\n    ".join([f"{cause}:", *lines]),
        f"change those lines, and {porting.INSTALL}"
        if simulator.version() != "2.x"
        else "change those lines",
    )


def _duration_arguments(
    facts: dict[str, Any], rehearsal: preflight.Rehearsal
) -> tuple[float, int, float, float]:
    """Return what the time to request on the Robotarium is computed from.

    That is (run's seconds, robot count, bound on the sampling period over the nominal one, seconds
    for planning). A script is simulated twice, and its longer run counts.
    """
    seconds = max(
        facts["seconds"], float(rehearsal.verdict.record.rows["time"][-1]) * facts["script"]
    )
    return seconds, facts["robots"], facts["parameters"]["stretch"], rehearsal.planning


def _survey(file: Path, changes: dict[str, Any], scratch: Path) -> dict[str, Any]:
    """Load a user's file in a subprocess, check it against the Robotarium's rules, and describe it.

    Returns its title, robot count, duration, filter parameters, shapes and data files. Raises
    RefusedError if it breaks a rule or hangs, and ExperimentError if it crashes.
    """
    arguments = [str(file), repr(changes), str(scratch)]
    paths = [str(Path(__file__).resolve().parent.parent), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    changed = time.monotonic()
    size = 0

    def overdue() -> str | None:
        """Return a reason to kill the subprocess if it has stopped recording steps, or None."""
        nonlocal changed, size
        if (now := sum(table.stat().st_size for table in scratch.glob("survey/*.npy"))) != size:
            changed = time.monotonic()
            size = now
        late = time.monotonic() > changed + preflight.PATIENCE
        return f"{file.name} made no progress for {preflight.PATIENCE:g} s" if late else None

    command = [sys.executable, "-B", "-m", "submit.survey", *arguments]
    preflight.watch(command, scratch / "survey.log", overdue, env=environment)
    if not (scratch / "survey.json").exists():
        raise ExperimentError(f"the process died while loading {file.name}")
    facts: dict[str, Any] = json.loads((scratch / "survey.json").read_text())
    if "exit" in facts:
        printed = (scratch / "survey.log").read_text(errors="replace").strip().splitlines()[-1:]
        message = facts["exit"] if isinstance(facts["exit"], str) else "".join(printed)
        raise ExperimentError(
            f"{file.name} exited: {message or facts['exit']}. A script's own options go after --"
        )
    if "refused" in facts:
        raise RefusedError(*facts["refused"])
    if "error" in facts:
        raise ExperimentError(facts["error"])
    return facts


def _contents(
    file: Path, sources: Sources, facts: dict[str, Any], changes: dict[str, Any]
) -> dict[str, bytes]:
    """Return {file name: bytes} for the folder to upload to the Robotarium.

    It has the user's code and data, a generated main.py, and one file that embeds ecbf.
    """
    main = _MAIN.format(
        entry=sources.entry, library=LIBRARY, script=facts["script"], changes=changes
    )
    files = sources.files | {
        "main.py": main.encode(),
        f"{LIBRARY}.py": sources.library(facts["outlines"]),
    }
    for name in _data_files(file.parent, sources.strings - set(facts["saved"]), facts["opened"]):
        if name in files or Path(name).stem == "run":
            raise RefusedError(f"the upload needs the name {name} itself", "rename your file")
        files[name] = (file.parent / name).read_bytes()
    return files


def _data_files(folder: Path, strings: set[str], opened: list[str]) -> set[str]:
    """Return the names of the data files in `folder` to upload with the user's code.

    They are those that the code `opened`, that its string constants `strings` name, or that a name
    such as f"u{k}.npy" may mean. Raises RefusedError if an opened file cannot be uploaded.
    """
    at_hand = {
        path.name
        for path in folder.iterdir()
        if path.is_file() and path.suffix.lower() in rules.DATA_SUFFIXES
    }
    for path in map(Path, opened):
        if path.parent != folder or path.name not in at_hand:
            raise RefusedError(f"it reads {path}, which cannot be in the upload", rules.DATA_CURE)
    endings = tuple(s for s in strings if s.lower() in rules.DATA_SUFFIXES)
    guessed = {name for name in at_hand if name.endswith(endings) and not name.startswith("run")}
    return guessed | (at_hand & {*strings, *(Path(path).name for path in opened)})


def _is_empty_or_holds(folder: Path, files: dict[str, bytes]) -> bool:
    """Whether the folder is empty, or already holds all these files with identical contents."""
    same = all(
        (folder / name).is_file() and (folder / name).read_bytes() == data
        for name, data in files.items()
    )
    return same or not any(folder.iterdir())


def _write(files: dict[str, bytes], folder: Path) -> None:
    """Create the folder, and write these files into it."""
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)

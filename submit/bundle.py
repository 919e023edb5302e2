"""From an experiment's file to a checked folder, and what to type into the upload form."""

import ast
import json
import os
import shutil
import sys
import tempfile
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError, ExperimentError
from submit import preflight, rules
from submit.flatten import Flattener
from submit.rules import RefusedError

CAUTIOUS: dict[str, Any] = {
    "delay": 3,
    "pose_error": (0.003, 0.02),
    "stretch": 1.5,
    "wheel_error": 0.05,
}
"""What an upload assumes of the testbed, unless the experiment says otherwise. A guess."""

_MAIN = '''"""The main file of this upload. The experiment is in {entry}.py."""

from {testbed} import prepare, run_on_testbed

prepare(__file__)

from {entry} import {name}

SETTINGS = {settings}

run_on_testbed({name}.varied(**SETTINGS))
'''

_FORM = """\
Checked against simulator {simulator} on Python {python}, not on hardware:
  least clearance {least:.1f} mm, path {path:.2f} m
  assuming {assumed}
{warnings}
For the upload form:
  Title        {title}
  Description  {description}
  Robots       {robots}
  Duration     {duration} s ({seconds:g} s, a reserve, and the drive to the start)
  Main file    main.py
  Files        all {count} of these, in {folder}:
{files}"""


@dataclass(frozen=True)
class Bundle:
    """A folder that passed its checks."""

    folder: Path
    files: list[str]
    facts: dict[str, Any]
    rehearsal: preflight.Rehearsal

    @property
    def duration(self) -> int:
        """The seconds to ask for."""
        return rules.duration(self.facts["seconds"], self.facts["robots"])

    @property
    def warnings(self) -> list[str]:
        """What may go wrong, short of a refusal."""
        warnings = list(self.rehearsal.warnings)
        if "2.x" not in self.rehearsal.verdict.record.header["versions"]["simulator"]:
            warnings.append(
                "the testbed runs simulator 2.x. Install that to check the drive in too"
            )
        if self.duration > rules.SAFE_LONGEST_RUN:
            warnings.append(f"the limit may be {rules.SAFE_LONGEST_RUN} s, and this asks for more")
        return warnings

    def __str__(self) -> str:
        facts, verdict = self.facts, self.rehearsal.verdict
        return _FORM.format(
            **verdict.record.header["versions"],
            least=1000 * verdict.least_clearance,
            path=verdict.path_length,
            assumed=", ".join(f"{name}={facts['parameters'][name]}" for name in CAUTIOUS),
            warnings="".join(f"Warning: {warning}\n" for warning in self.warnings),
            title=" ".join(facts["title"].split()),
            description=" ".join(facts["description"].split()),
            robots=facts["robots"],
            duration=self.duration,
            seconds=facts["seconds"],
            count=len(self.files),
            folder=self.folder,
            files=textwrap.indent(textwrap.fill(" ".join(self.files), 85), " " * 15),
        )


def bundle(file: Path, folder: Path, python: str = sys.executable, **changes: Any) -> Bundle:
    """Make, check and write the upload for an experiment's file.

    `changes` are arguments of `Experiment.varied`. `python` runs the check.
    Raises RefusedError, and leaves `folder` as it was, if the upload would fail on the testbed.
    """
    file = file.resolve()
    if not (found := shutil.which(python)):
        raise ArgumentError(f"there is no Python at {python}")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        Flattener(file, sos=False)  # its refusals say more than a failed import would
        facts = _survey(file, changes, scratch)
        files = _contents(file, facts, scratch)
        if folder.exists() and not (folder.is_dir() and _is_empty_or_holds(folder, files)):
            raise ArgumentError(
                f"{folder} holds something else. Remove it, or choose another --out"
            )
        _write(files, scratch / "upload")
        rehearsal = preflight.rehearse(scratch / "upload", os.path.abspath(found), facts["robots"])
    if not np.allclose(rehearsal.verdict.record.header["start"], facts["start"]):
        cure = "seed its generator, as in np.random.default_rng(0)"
        raise RefusedError(
            "the start differs from one run to the next, so it cannot be checked", cure
        )

    if not (folder / "main.py").exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as beside:
            _write(files, Path(beside, "upload"))
            if folder.exists():
                folder.rmdir()
            Path(beside, "upload").rename(folder)
    return Bundle(folder, sorted(files), facts, rehearsal)


def _survey(file: Path, changes: dict[str, Any], scratch: Path) -> dict[str, Any]:
    given = {name: value for name, value in changes.items() if value is not None}
    arguments = [str(file), repr({"defaults": CAUTIOUS, "given": given}), str(scratch)]
    paths = [str(Path(__file__).resolve().parent.parent), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    deadline = time.monotonic() + preflight.PATIENCE

    def overdue() -> str | None:
        return (
            f"loading {file.name} took over {preflight.PATIENCE:g} s"
            if time.monotonic() > deadline
            else None
        )

    command = [sys.executable, "-B", "-m", "submit.survey", *arguments]
    preflight.watch(command, scratch / "survey.log", overdue, env=environment)
    if not (scratch / "survey.json").exists():
        raise ExperimentError(f"the process died while loading {file.name}")
    facts: dict[str, Any] = json.loads((scratch / "survey.json").read_text())
    if "refused" in facts:
        raise RefusedError(*facts["refused"])
    if "error" in facts:
        raise ExperimentError(facts["error"])
    return facts


def _contents(file: Path, facts: dict[str, Any], scratch: Path) -> dict[str, bytes]:
    flat = Flattener(file, sos=facts["parameters"]["method"] == "sos")
    testbed = flat.module("ecbf.robotarium.testbed")
    settings = "".join(
        f"    {k!r}: {v!r},\n" for k, v in ast.literal_eval(facts["settings"]).items()
    )
    main = _MAIN.format(
        entry=flat.entry, name=facts["name"], testbed=testbed, settings=f"{{\n{settings}}}"
    )
    sources = flat.files | {"main.py": main}

    frozen = {tuple(key): f"shape_{index}.npy" for index, key in enumerate(facts["shape_files"])}
    if frozen:
        sources["shapes_files.py"] = sources["shapes_files.py"].replace(
            "] = {}", f"] = {frozen!r}", 1
        )
    files = {name: source.encode() for name, source in sources.items()}
    files |= {name: (scratch / name).read_bytes() for name in frozen.values()}
    for name in _data_files(file.parent, flat.strings, facts["opened"]):
        if name in files or Path(name).stem == "run":
            raise RefusedError(f"the upload needs the name {name} itself", "rename your file")
        files[name] = (file.parent / name).read_bytes()
    return files


def _data_files(folder: Path, strings: set[str], opened: list[str]) -> set[str]:
    """Those opened as the experiment loads, named in its code, or perhaps meant by f"u{k}.npy"."""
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
    same = all(
        (folder / name).is_file() and (folder / name).read_bytes() == data
        for name, data in files.items()
    )
    return same or not any(folder.iterdir())


def _write(files: dict[str, bytes], folder: Path) -> None:
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)

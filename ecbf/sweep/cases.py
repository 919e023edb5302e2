"""A sweep's plan, a full factorial design, and the running of one case of it.

In: an experiment's file, with lists of methods, settings and faults. Out: one result for each case.
A result depends only on its own case, so the cases can run in any order.
"""

import contextlib
import io
import itertools
import json
import pickle
import tempfile
import threading
import warnings
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecbf.errors import ArgumentError, AssumptionWarning, UnknownNameError
from ecbf.loading import upload
from ecbf.loading.barriers import barrier_file, help_asked, load_method
from ecbf.loading.blame import explain
from ecbf.loading.files import fresh_imports, is_script, load_experiment
from ecbf.loading.scripts import keeping_files, run_script
from ecbf.model.arguments import flag, floats, number, whole
from ecbf.model.faults import TESTBED
from ecbf.model.robot import ROBOTARIUM
from ecbf.record import authorship, measures
from ecbf.robotarium import Experiment, Faults, Hostile, Record, judge, run
from ecbf.robotarium.faults import AS_MEASURED, Injector
from ecbf.robotarium.session import Session
from ecbf.suite import catalogue
from ecbf.sweep.inputs import noting_reads
from ecbf.sweep.objects import EXPERIMENT
from shapes.arguments import Array

MOST_CASES = 1_000_000  # runs in one sweep; all cases are listed in memory
_ONE_AT_A_TIME = threading.Lock()  # loading and seeding are global, and Dask workers have threads


def make_faults(values: dict[str, Any], seed: int) -> Faults:
    """Return the faults to inject into a simulation, such as delay, from {name: value} and a seed.

    Raises UnknownNameError for a name that is not a field of `Faults`.
    """
    known = [entry.name for entry in fields(Faults) if entry.name != "seed"]
    for name in values:
        if name not in known:
            raise UnknownNameError("fault", name, [*known, "or all the testbed's by --testbed"])
    return Faults(**values, seed=seed)


class Case(NamedTuple):
    """One run of a sweep."""

    method: str | None
    settings: dict[str, Any]
    faults: dict[str, Any]
    seed: int
    scene: str = ""


@dataclass(frozen=True)
class Sweep:
    """Every combination of the methods, settings and faults, each with seeds 0, 1, and so on.

    A seed fixes the start's perturbation, the faults, the hostile commands, and the global
    generators of `random` and `numpy.random` as the experiment's file is loaded.
    """

    file: str
    seeds: int = 10
    methods: list[str] = field(default_factory=list)
    settings: dict[str, list[Any]] = field(default_factory=dict)
    faults: dict[str, list[Any]] = field(default_factory=dict)
    perturb: tuple[float, float] = (0.05, 0.2)
    """The most by which a start pose is moved, in metres, and turned, in radians."""
    hostile: bool = False
    """Whether to replace the controller by an adversarial one that tries to leave the safe set."""
    seconds: float | None = None
    scenes: list[str] = field(default_factory=list)
    """Names of standard benchmark scenes, to run in place of the file's experiment."""
    scenes_version: int = 1
    argv: list[str] = field(default_factory=list)
    """The options that a script is given."""
    testbed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The "settings" and "faults" that the fault `testbed=true` stands for."""
    objects: str = ""
    """The digest of the experiment and the methods that were given as objects, if any were."""
    pickled: bytes = field(default=b"", repr=False)

    def __post_init__(self) -> None:
        """Raise ArgumentError for a bad seed count or start perturbation, or for too many runs."""
        count = whole("seeds", self.seeds, 1, MOST_CASES) * (len(self.methods) or 1)
        for values in (*self.settings.values(), *self.faults.values()):
            count *= len(values)
        if count > MOST_CASES:
            raise ArgumentError(f"a sweep may have at most {MOST_CASES:,} runs, not {count:,}")
        for value in floats("perturb", self.perturb, 2):
            number("perturb", value)

    def cases(self) -> list[Case]:
        """Return every combination of scene, filter, settings, faults and seed, one for each run.

        An entry's index in this list is its row number in the results.
        """
        methods: list[str | None] = [*self.methods] or [None]
        parts = methods, _combinations(self.settings), _combinations(self.faults), range(self.seeds)
        cases = list(itertools.product(*parts))
        return [
            Case(*case)._replace(scene=scene) for scene in self.scenes or [""] for case in cases
        ]

    def with_testbed(self) -> "Sweep":
        """This sweep, with today's meaning of the fault `testbed`, so that a replay keeps it."""
        if "testbed" not in self.faults:
            return self
        own = {} if self.is_script else self.load(seed=0).settings
        bounds = {name: value for name, value in TESTBED.items() if name not in own}
        return replace(self, testbed={"settings": bounds, "faults": dict(AS_MEASURED)})

    def spelled_out(self, case: Case) -> Case:
        """The case, with the bounds and the faults of the testbed in place of `testbed=true`."""
        faults = dict(case.faults)
        if not flag("testbed", faults.pop("testbed", False)):
            return case._replace(faults=faults)
        settings = self.testbed["settings"] | case.settings
        return case._replace(settings=settings, faults=self.testbed["faults"] | faults)

    @property
    def is_script(self) -> bool:
        """Whether the swept file is an rps script that calls `protect`, and not an `Experiment`."""
        return bool(self.file) and not self.scenes and is_script(Path(self.file))

    def as_saved(self) -> dict[str, Any]:
        """This sweep's fields for JSON, without the unused ones that the first release lacked."""
        saved = json.loads(json.dumps(asdict(self) | {"pickled": None}))
        unused = {"scenes": [], "scenes_version": 1, "argv": [], "testbed": {}, "objects": ""}
        del saved["pickled"]
        return {name: value for name, value in saved.items() if unused.get(name, ...) != value}

    def load(self, seed: int, given: dict[str, Any] | None = None) -> Experiment:
        """Seed the global generators, and return the swept file's experiment, freshly loaded.

        A benchmark sweep returns its first scene's experiment instead.
        """
        upload.seed(seed)
        if self.scenes:
            fresh_imports()
            return catalogue.scene(self.scenes[0], seed)[0]
        return load_experiment(self.file) if self.file else (given or self._given())[EXPERIMENT]

    def method(self, name: str | None, given: dict[str, Any] | None = None) -> Any:
        """The method of this name, as a fresh copy if it was given as an object."""
        given = given or self._given()
        return given[name] if name in given else load_method(name)

    def _given(self) -> dict[str, Any]:
        return pickle.loads(self.pickled) if self.pickled else {}

    def run(self, case: Case, folder: Path, kept: Path) -> list[Record]:
        """Simulate one combination of filter, settings, faults and seed, and return its records.

        A script may make several. They are saved in `folder`, and the least safe comes first.
        Files that the user's code saves go to `kept`.
        """
        settings = help_asked(case.method, case.settings)
        if case.scene:
            fresh_imports()
            upload.seed(case.seed)
            experiment, faults = catalogue.scene(case.scene, case.seed, self.scenes_version)
            experiment = experiment.varied(self.method(case.method), **settings)
            return [run(experiment, folder, faults=faults, quiet=True)]

        # Independent seeds for the start's perturbation, the faults and the adversarial commands.
        moved, faulty, hostile = map(int, np.random.SeedSequence(case.seed).generate_state(3))
        faults = make_faults(case.faults, faulty)
        file = Path(self.file)
        folder = folder.resolve()

        def nudge(start: Array) -> Array:
            """Return the 3 x N start poses, randomly shifted and turned within `perturb`."""
            return Injector(
                Faults(pose_error=self.perturb, seed=moved), ROBOTARIUM, start.shape[1]
            ).measure(start)

        if self.is_script:
            session = Session(folder, faults, quiet=True, settings=settings, argv=self.argv)
            session.method = partial(self.method, case.method)
            session.seconds = self.seconds
            session.hostile = hostile if self.hostile else None
            session.draw = False
            upload.seed(case.seed)
            with keeping_files(file, kept):
                records = [made.record for made in run_script(file, session, nudge=nudge)]
            return sorted(records, key=_safety) if records[1:] else records

        given = self._given()  # one copy, so that a controller and a method can share a variable
        experiment = self.load(case.seed, given)
        experiment = experiment.varied(self.method(case.method, given), self.seconds, **settings)
        experiment = replace(experiment, start=nudge(np.asarray(experiment.start)))
        if self.hostile:
            controller = Hostile(experiment.safe_set, hostile)
            experiment = replace(experiment, controller=controller, goals=None, until_arrived=False)
        saves = experiment.afterwards and self.file
        with keeping_files(file, kept) if saves else contextlib.nullcontext():
            return [run(experiment, folder, faults=faults, quiet=True)]

    def label(self, method: str | None) -> str | None:
        """Return a filter's name as tables show it. A built-in name, or None, is unchanged.

        A user's method is shown as `FILE.py:NAME`, since two functions may well have the same name.
        The folder is added only if two methods would otherwise look alike.
        """
        if not barrier_file(method):
            return method
        short = [Path(each).name for each in self.methods]
        return name if short.count(name := Path(str(method)).name) == 1 else method

    def result(self, row: int, case: Case, sweep: Path) -> dict[str, Any]:
        """Simulate run number `row` of a parameter sweep, and return its summary statistics.

        "outcome" is "safe", "unsafe", or "failed" with the exception's message in "error". Files
        that the user's code saves go to the folder `sweep`/row-N.
        """
        result = {"row": row, **case._asdict(), "method": self.label(case.method)}
        if "assist" in case.settings:
            result["settings"] = help_asked(case.method, case.settings)
        if "testbed" in self.faults:
            result["testbed"] = self.testbed["faults"].keys() <= case.faults.keys()
        try:
            with contextlib.ExitStack() as stack:
                stack.enter_context(_ONE_AT_A_TIME)
                result["read"] = stack.enter_context(noting_reads())
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
                stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("ignore", AssumptionWarning)  # they are in the results
                record, *others = self.run(case, Path(folder), sweep / f"row-{row}")
                verdict = judge(record)
        except (Exception, SystemExit) as error:
            return result | {"outcome": "failed", "error": explain(error, Path(self.file).parent)}
        times = {f"{k[:-5]}_ms": round(1000 * t, 4) for k, t in measures.of_time(record).items()}
        acting = record.steps["filter_time"][(record.steps["status"] != b"nominal").any(axis=1)]
        of_several = [f"the least safe of the script's {len(others) + 1} runs"] * bool(others)
        return result | {
            "method": result["method"] or record.method,
            "bare": record.header["filter"]["bare"],
            "outcome": "safe" if verdict.safe else "unsafe",
            "steps": len(record.steps),
            "least_clearance_mm": round(1000 * verdict.least_clearance, 3),
            "path_m": round(verdict.path_length, 4),
            "stuck": verdict.stuck,
            "all_arrived": None
            if verdict.arrived is None
            else verdict.arrived == len(record.extents),
            "arrival_s": verdict.arrival_time and round(verdict.arrival_time, 2),
            "note": "; ".join([*of_several, *verdict.notes[:1]]),
            **{name: round(share, 5) for name, share in verdict.shares.items()},
            "by_method": round(verdict.by_method, 5),
            "call_ms": round(1000 * float(np.median(acting)), 4) if len(acting) else None,
            "help": authorship.help_given(record),
            **{name: round(value, 6) for name, value in measures.of_commands(record).items()},
            **times,
            "metrics": measures.of_metrics(record),
        }


def _safety(record: Record) -> tuple[bool, float]:
    verdict = judge(record)
    return verdict.safe, verdict.least_clearance


def _combinations(options: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Return the Cartesian product of the options' values, as one dictionary for each choice."""
    return [
        dict(zip(options, values, strict=True)) for values in itertools.product(*options.values())
    ]

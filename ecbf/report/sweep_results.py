"""Reading, merging and grouping the results of sweeps.

In: sweep folders, each with plan.json and journal.jsonl. Out: one dictionary for each run.
"""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ecbf.errors import ArgumentError
from ecbf.model.faults import TESTBED
from ecbf.report.labels import recall
from ecbf.robotarium.faults import AS_MEASURED

Result = dict[str, Any]
"""The summary of one run: a line of journal.jsonl."""

JOURNAL = "journal.jsonl"


def is_sweep(folder: Path) -> bool:
    """Whether this folder holds a parameter sweep, finished or not: it has a plan.json."""
    return (folder / "plan.json").is_file()


def read_journal(folder: Path) -> dict[int, Result]:
    """Return {run number: summary} for the finished runs in a parameter sweep's journal.jsonl.

    Truncated or damaged lines are skipped.
    """
    done = {}
    path = folder / JOURNAL
    for line in path.read_text(errors="replace").splitlines() if path.exists() else []:
        try:
            result = json.loads(line)
            if {"outcome", "settings", "faults"} <= result.keys():
                done[int(result["row"])] = result
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
    return dict(sorted(done.items()))


def joined(
    folders: Sequence[str | os.PathLike[str]], labels: Sequence[str] | None = None
) -> list[Result]:
    """Return the per-run summaries of the parameter sweeps saved in these folders, as one list.

    If the sweeps share a configuration, or ran different experiments, each summary gets its folder
    under "sweep". `labels`, if given, renames the filters, in order of first appearance.
    """
    paths = [Path(folder) for folder in ([folders] if isinstance(folders, str | Path) else folders)]
    sweeps = [list(read_journal(path).values()) for path in paths]
    for path, results in zip(paths, sweeps, strict=True):
        if not (is_sweep(path) and results):
            raise ArgumentError(f"{path} holds no sweep with a finished run")
    if not labels:
        sweeps = [relabelled(r, None, recall(p)) for p, r in zip(paths, sweeps, strict=True)]
    names = [name for results in sweeps for name in grouped(results)]
    if len(set(names)) < len(names) or len(set(map(_experiment_of, paths))) > 1:
        sweeps = [
            [r | {"sweep": str(path)} for r in each]
            for path, each in zip(paths, sweeps, strict=True)
        ]
    return relabelled([result for results in sweeps for result in results], labels)


def unfinished(folders: Sequence[str | os.PathLike[str]]) -> list[str]:
    """A sentence for each of these sweeps that lacks some of its runs."""
    notes = []
    for folder in map(Path, [folders] if isinstance(folders, str | Path) else folders):
        saved = json.loads((folder / "plan.json").read_text())
        done = len(read_journal(folder))
        if done < (runs := saved.get("runs") or _fewest_runs(saved["plan"])):
            total = runs if "runs" in saved else f"{runs} or more"
            notes.append(
                f"The sweep in {folder} is unfinished: {done} of "
                f"{total} runs are done. Repeat its command to resume."
            )
    return notes


def relabelled(
    results: list[Result], labels: Sequence[str] | None, earlier: Mapping[str, str] | None = None
) -> list[Result]:
    """Return run summaries with each distinct "method" (filter) renamed to the next of `labels`.

    Without `labels`, the `earlier` ones are used. Raises ArgumentError if the counts differ.
    """
    methods = list(dict.fromkeys(map(method_of, results)))
    if labels and len(labels) != len(methods):
        raise ArgumentError(f"there are {len(labels)} labels, for {', '.join(methods)}")
    names = dict(zip(methods, labels, strict=True)) if labels else earlier or {}
    return [
        r | {"method": names[method_of(r)], "sweep": ""} if method_of(r) in names else r
        for r in results
    ]


def grouped(results: Iterable[Result], without: str = "") -> dict[str, list[Result]]:
    """Return {label: run summaries}, grouping runs of the same scene, filter, settings and faults.

    The variable named `without` is ignored, so runs in a group differ only in it and in the seed.
    """
    groups = defaultdict(list)
    for result in results:
        groups[label_of(result, without)].append(result)
    return dict(groups)


def label_of(result: Result, without: str = "", shared: Iterable[str] = ()) -> str:
    """Return a text label of a run's configuration: scene, filter, settings and injected faults.

    The variable named `without` and the variables named in `shared` are left out.
    """
    left_out = {without, *shared}
    settings = result["settings"]
    faults = result["faults"]
    testbed = AS_MEASURED.keys() <= faults.keys() and bool(TESTBED.keys() & settings.keys())
    if testbed := testbed and len(_unlike({k: faults[k] for k in AS_MEASURED}, AS_MEASURED)) <= 2:
        settings, faults = _unlike(settings, TESTBED), _unlike(faults, AS_MEASURED)
    settings = pairs({k: v for k, v in settings.items() if k not in left_out})
    faults = pairs({k: v for k, v in faults.items() if f"fault {k}" not in left_out})
    scene = result.get("scene") if "scene" not in left_out else ""
    parts = scene, method_of(result), "testbed" * testbed, settings, faults and f"faults: {faults}"
    return ", ".join(filter(None, parts))


def variables(result: Result) -> dict[str, Any]:
    """Return a run's filter settings and injected faults as one dict, faults keyed "fault NAME"."""
    return result["settings"] | {f"fault {name}": v for name, v in result["faults"].items()}


def pairs(values: dict[str, Any]) -> str:
    """Format a dictionary as NAME=VALUE pairs, as on the command line."""
    texts = (":".join(map(str, v)) if isinstance(v, list | tuple) else v for v in values.values())
    return " ".join(f"{name}={text}" for name, text in zip(values, texts, strict=True))


def method_of(result: Result) -> str:
    """Return the name of a run's filter, as "FOLDER: NAME" if the summary has a "sweep" folder."""
    return ": ".join(filter(None, (result.get("sweep"), result.get("method"))))


def _experiment_of(folder: Path) -> str:
    """Return the path of the experiment file that the parameter sweep saved in `folder` ran."""
    try:
        return str(json.loads((folder / "plan.json").read_text())["plan"]["file"])
    except (ValueError, KeyError, TypeError):
        raise ArgumentError(f"{folder / 'plan.json'} is damaged") from None


def _unlike(values: dict[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in values.items() if pairs({k: v}) != pairs({k: usual.get(k)})}


def _fewest_runs(plan: dict[str, Any]) -> int:
    """For a sweep of an earlier release, which did not count its runs."""
    methods = len(plan["methods"]) or 1
    settings = math.prod(map(len, plan["settings"].values()))
    repeats = plan["seeds"] * (len(plan.get("scenes", ())) or 1)
    lists = math.prod(map(len, plan["faults"].values()))
    return int(repeats * lists * max(methods, settings))  # not every method takes every setting

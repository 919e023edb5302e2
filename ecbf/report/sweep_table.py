"""Summary statistics of a sweep.

In: the runs' results. Out: CSV files with a row for each run, and a table (Markdown, LaTeX and CSV)
with each measure's mean, standard deviation and confidence interval over the seeds, and each
method's difference from the first.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecbf.model.outcome import ASSISTED, BARE, EVENTS, STATUSES
from ecbf.record.measures import STATISTICS
from ecbf.report import statistics
from ecbf.report.export import latex_table, when_whole, write_csv
from ecbf.report.summary import UNEQUAL_HELP, table
from ecbf.report.sweep_results import Result, grouped, label_of, pairs

_RESULTS = ["row", "method", "settings", "faults", "seed", "outcome", "steps"]
_RESULTS += ["least_clearance_mm", "path_m", "stuck", "all_arrived", *STATUSES, "error"]
_RESULTS += ["arrival_s", "note", "by_method", "scene", "help", "deviation", "jump", *EVENTS]
_TIMES = ["row", "call_ms", "method_ms", "ecbf_ms"]


class Measure(NamedTuple):
    """A scalar metric of a run, which can be a column of the table and a panel of the figure."""

    heading: str
    key: str
    scale: float = 1.0
    digits: int | None = None
    """Decimal places. By default three significant digits are shown."""

    def of(self, runs: Sequence[Result]) -> list[float]:
        """Return this metric's value, in display units, from each run summary that has it."""
        values = (flattened(run).get(self.key) for run in runs)
        return [self.scale * value for value in values if value is not None]

    def cell(self, runs: Sequence[Result]) -> str:
        """Return this metric over the runs as "mean ± sample standard deviation", for a table.

        A single value is shown alone, and none as "-".
        """
        if not (values := self.of(runs)):
            return "-"
        numbers = [np.mean(values), *[np.std(values, ddof=1)]] if len(values) > 1 else values
        return " ± ".join(format(number, self._form(numbers)) for number in numbers)

    def differences(self, runs: Sequence[Result], base: Sequence[Result]) -> list[float]:
        """Each run's value less that of the run in `base` with its seed, where both have one."""
        values = map(self.of, statistics.paired(runs, base))
        return [both[0] - both[1] for both in values if len(both) == 2]

    def interval(self, values: Sequence[float]) -> str:
        """The mean of these values of the metric, with its confidence interval."""
        estimate = statistics.of_mean(values)
        return estimate.text(self._form([number or 0.0 for number in estimate]))

    def _form(self, numbers: Sequence[Any]) -> str:
        digits = self.digits
        if digits is None:
            digits = 2 - int(np.floor(np.log10(max(map(abs, numbers)) or 1)))
        return f".{max(digits, 0)}f" if -4 < digits < 7 else ".3g"


MEASURES = {
    "clearance": Measure("clearance (mm)", "least_clearance_mm", digits=1),
    "arrival": Measure("arrival (s)", "arrival_s", digits=1),
    "path": Measure("path (m)", "path_m", digits=2),
    "deviation": Measure("deviation (mm/s)", "deviation", 1000, 1),
    "jump": Measure("jump (mm/s)", "jump", 1000, 2),
    "no_answer": Measure("no answer (%)", "no_answer", 100, 1),
    "gate": Measure("gate overruled (%)", "overruled", 100, 1),
    "method_time": Measure("method (ms)", "method_ms", digits=2),
    "ecbf_time": Measure("ecbf (ms)", "ecbf_ms", digits=2),
}
"""The built-in measures, by the names with which panels are chosen."""

_FLAGS = [Measure(key, key, 100, 1) for key in ("unsafe", "all_arrived")]
_TOLD_BY_HELP = ("assist", "bare")  # settings that a row's name leaves to the column "help"
_INTERVALS = (
    "In brackets are 95% confidence intervals: exact (Clopper-Pearson) for a share of the runs, "
    "and Student's t for a mean and for a difference, which is paired by seed."
)


def flattened(result: Result) -> Result:
    """Return a copy of a run's summary with its nested "metrics" statistics as top-level keys.

    For example, `result["metrics"]["link"]["min"]` is added as "link_min".
    """
    logged = result.get("metrics", {}).items()
    return result | {f"{name}_{k}": value for name, summed in logged for k, value in summed.items()}


def measures_in(
    results: Sequence[Result], summaries: Sequence[str] = STATISTICS
) -> dict[str, Measure]:
    """Return, by name, the metrics for which at least one of these run summaries has a value.

    They are the built-in ones and, for each user-logged metric, its `summaries`, as in "link_min".
    """
    names = dict.fromkeys(name for result in results for name in result.get("metrics", ()))
    logged = {f"{n}_{k}": Measure(f"{n}, {k}", f"{n}_{k}") for n in names for k in summaries}
    return {name: measure for name, measure in (MEASURES | logged).items() if measure.of(results)}


def help_of(runs: Sequence[Result]) -> str:
    """Return how much ecbf helped the filter in the first of these runs, as text.

    That is "bare" (no help), "gate alone" (only the safety shield) or "assisted" (manoeuvres too,
    naming any that were switched off).
    """
    first = runs[0]
    return str(
        first.get("help", BARE if first.get("bare") or first["method"] == "none" else ASSISTED)
    )


def _known(runs: Sequence[Result], key: str) -> list[Any]:
    """Return the value of `key` for each run that has one."""
    return [run[key] for run in runs if run.get(key) is not None]


def _mean_share(*keys: str) -> Callable[[Sequence[Result]], str]:
    """Return a function that sums these keys' means over run summaries, as a percentage text."""

    def cell(runs: Sequence[Result]) -> str:
        """Return the sum of each key's mean over the runs as a percentage, or "-" without data."""
        return (
            f"{sum(np.mean(_known(runs, key)) for key in keys):.1%}"
            if _known(runs, keys[0])
            else "-"
        )

    return cell


COUNTS: dict[str, Callable[[Sequence[Result]], str]] = {
    "help": help_of,
    "runs": lambda runs: str(len(runs)),
    "unsafe": lambda runs: str(_known(runs, "outcome").count("unsafe")),
    "least clearance (mm)": lambda runs: f"{min(_known(runs, 'least_clearance_mm')):.1f}",
    "median path (m)": lambda runs: f"{np.median(_known(runs, 'path_m')):.2f}",
    "all arrived": lambda runs: str(sum(n)) if (n := _known(runs, "all_arrived")) else "-",
    "stuck": lambda runs: f"{np.mean(_known(runs, 'stuck')):.0%}",
    "substitutes": _mean_share("fallback", "recovering"),
    "by the method": _mean_share("by_method"),
}
"""Columns that summarise a group of runs in one value.

"substitutes" is the share of commands whose status is fallback or recovering.
"""


def summary_cells(
    results: Sequence[Result], columns: Sequence[str] | None = None
) -> list[list[str]]:
    """Return a parameter sweep's table as text cells: a heading, then a row per configuration.

    Each row aggregates over the seeds. `columns` names the metrics and counts to show; empty
    columns are dropped. Runs that ended in an error are counted in rows of their own.
    """
    ran = [result for result in results if result["outcome"] != "failed"]
    known = {name: (name, cell) for name, cell in COUNTS.items()}
    known |= {name: (m.heading, m.cell) for name, m in measures_in(ran).items()}
    if columns is None:
        columns = ["help", "runs", "unsafe", "least clearance (mm)", "all arrived", "stuck"]
        columns += ["by the method", *measures_in(ran, ["mean"])]
    headings, cells = zip(*(known[name] for name in columns if name in known), strict=True)
    told_by_help = _TOLD_BY_HELP if "help" in columns else ()
    rows = [
        [label_of(runs[0], shared=told_by_help), *(cell(runs) for cell in cells)]
        for runs in grouped(ran).values()
    ]
    used = [k for k in range(1, len(cells) + 1) if not rows or any(row[k] != "-" for row in rows)]
    rows = [[row[0], *(row[k] for k in used)] for row in [["", *headings], *rows]]
    for label, runs in grouped(r for r in results if r["outcome"] == "failed").items():
        rows.append([label, f"{len(runs)} failed", *["-"] * (len(used) - 1)])
    return rows


def interval_cells(
    groups: dict[str, list[Result]], measures: Sequence[Measure]
) -> list[list[list[str]]]:
    """The table of confidence intervals, and that of paired differences if methods are compared."""
    if all(len(runs) < 2 for runs in groups.values()):
        return []
    headings = [measure.heading for measure in measures]
    intervals = [["95% intervals", "unsafe", "all arrived", *headings]]
    names = {label: label_of(runs[0], shared=_TOLD_BY_HELP) for label, runs in groups.items()}
    if len(set(names.values())) < len(names):
        names = {label: label for label in groups}
    for label, runs in groups.items():
        shares = [share.text(".1%") for share in _shares(runs)]
        intervals.append([names[label], *shares, *(m.interval(m.of(runs)) for m in measures)])
    differences = [["difference of", "from", "seeds", "unsafe (%)", "all arrived (%)", *headings]]
    for label, base in statistics.baselines(groups).items():
        both = _flagged(groups[label]), _flagged(groups[base])
        cells = (m.interval(m.differences(*both)) for m in (*_FLAGS, *measures))
        differences.append([names[label], names[base], str(len(statistics.paired(*both))), *cells])
    return [_without_blanks(cells) for cells in (intervals, differences) if len(cells) > 1]


def write_summary(
    results: Sequence[Result],
    stem: Path,
    columns: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> str:
    """Save a parameter sweep's statistics, a row per configuration, as `stem`.md, .tex and .csv.

    Returns the Markdown text. `columns` chooses the columns of the .md and .tex tables.
    """
    groups = grouped(result for result in results if result["outcome"] != "failed")
    measures = list(measures_in([run for runs in groups.values() for run in runs]).values())
    cells = summary_cells(results, columns)
    more = interval_cells(groups, [m for m in measures if m.heading in cells[0]])
    parts = [table(cells), *notes, *_notes(results), *map(table, more), *[_INTERVALS] * bool(more)]
    text = "\n\n".join(parts)
    latex = [*(f"% {' '.join(note.split())}" for note in notes), *map(latex_table, [cells, *more])]
    for suffix, content in ((".md", text + "\n"), (".tex", "\n".join(latex))):
        with when_whole(stem.with_suffix(suffix)) as draft:
            draft.write_text(content, encoding="utf-8")
    bases = statistics.baselines(groups)
    rows = [_numbers(label, groups, bases.get(label), measures) for label in groups]
    heading = list(rows[0]) if rows else ["group", "help", "runs", "unsafe", "all_arrived"]
    write_csv(stem.with_suffix(".csv"), heading, (row.values() for row in rows))
    return text


def _numbers(
    label: str, groups: dict[str, list[Result]], base: str | None, measures: Sequence[Measure]
) -> dict[str, Any]:
    runs = groups[label]
    unscaled = [measure._replace(scale=1) for measure in measures]
    row: dict[str, Any] = {"group": label}
    row |= {name: COUNTS[name](runs) for name in ("help", "runs", "unsafe")}
    row["all_arrived"] = sum(arrived) if (arrived := _known(runs, "all_arrived")) else None
    for measure in unscaled:
        values = measure.of(runs)
        row[f"{measure.key}_mean"] = np.mean(values) if values else None
        row[f"{measure.key}_sd"] = np.std(values, ddof=1) if len(values) > 1 else None
    estimates = dict(zip(("unsafe", "all_arrived"), _shares(runs), strict=True))
    estimates |= {m.key: statistics.of_mean(m.of(runs)) for m in unscaled}
    for key, (_, low, high) in estimates.items():
        row |= {f"{key}_low": low, f"{key}_high": high}
    row["difference_from"] = base
    for measure in (*(flag._replace(scale=1) for flag in _FLAGS), *unscaled):
        differences = measure.differences(_flagged(runs), _flagged(groups[base] if base else []))
        names = (f"{measure.key}_difference{end}" for end in ("", "_low", "_high"))
        row |= zip(names, statistics.of_mean(differences), strict=True)
    return row


def _flagged(runs: Sequence[Result]) -> list[Result]:
    return [run | {"unsafe": run["outcome"] == "unsafe"} for run in runs]


def _shares(runs: Sequence[Result]) -> list[statistics.Interval]:
    return [statistics.of_share(_known(_flagged(runs), flag.key)) for flag in _FLAGS]


def _without_blanks(cells: list[list[str]]) -> list[list[str]]:
    used = [k for k in range(len(cells[0])) if any(row[k] != "-" for row in cells[1:])]
    return [[row[k] for k in used] for row in cells]


def write_results(results: Sequence[Result], folder: Path) -> None:
    """Write a row for each run to results.csv and timing.csv in `folder`.

    Computation times go only to timing.csv, so that results.csv is reproducible.
    """
    logged = [m.key for name, m in measures_in(results).items() if name not in MEASURES]
    for name, columns in (("results", _RESULTS + logged), ("timing", _TIMES)):
        rows = ([flat.get(column) for column in columns] for flat in map(flattened, results))
        cells = ([pairs(v) if isinstance(v, dict) else v for v in row] for row in rows)
        write_csv(folder / f"{name}.csv", columns, cells)


def _notes(results: Sequence[Result]) -> list[str]:
    """Return the footnotes for the table of a parameter sweep with these run summaries.

    They explain "±", warn of filters that ran unshielded, unequally assisted or unused, and list
    the commonest errors.
    """
    groups = grouped(result for result in results if result["outcome"] != "failed")
    levels = set(map(help_of, groups.values()))
    notes = []
    if any(len(runs) > 1 for runs in groups.values()):
        notes.append("a ± b is the mean over the seeds, and its sample standard deviation.")
    notes += ["Bare runs have no gate, and so no guarantee."] * (BARE in levels)
    notes += [UNEQUAL_HELP] * (len(levels) > 1)
    for label, runs in groups.items():
        if help_of(runs).startswith(ASSISTED) and max(_known(runs, "by_method"), default=1) == 0:
            notes.append(
                f"The method wrote none of the commands in: {label}. The navigator or our "
                "manoeuvres did. With --set assist=false it filters every command."
            )
    failures = Counter(result["error"] for result in results if result["outcome"] == "failed")
    return notes + [f"{count} failed: {error}" for error, count in failures.most_common(5)]

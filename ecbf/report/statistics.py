"""95% confidence intervals over a sweep's seeds, and differences that are paired by seed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecbf.report.sweep_results import Result, method_of

_LEVEL = 0.95


class Interval(NamedTuple):
    """A value with the ends of its interval. What the runs are too few to tell is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def text(self, form: str) -> str:
        """The value and its interval as "a [b, c]"."""
        if self.value is None or self.low is None:
            return "-" if self.value is None else format(self.value, form)
        return f"{self.value:{form}} [{self.low:{form}}, {self.high:{form}}]"


def of_mean(values: Sequence[float]) -> Interval:
    """The mean, with Student's t interval."""
    from scipy import stats  # slow to import, and only a summary needs it

    if len(values) < 2:
        return Interval(*values)
    mean = np.mean(values)
    half = stats.t.ppf((1 + _LEVEL) / 2, len(values) - 1) * stats.sem(values)
    return Interval(float(mean), float(mean - half), float(mean + half))


def of_share(events: Sequence[bool]) -> Interval:
    """The share of true `events`, with the exact (Clopper-Pearson) interval."""
    from scipy import stats

    if not events:
        return Interval()
    test = stats.binomtest(sum(events), len(events))
    return Interval(float(test.statistic), *map(float, test.proportion_ci(_LEVEL, "exact")))


def baselines(groups: Mapping[str, list[Result]]) -> dict[str, str]:
    """For each group of a later method, the first method's group that ran in the same conditions.

    Those are the scene, the faults, and the settings that both methods take.
    """
    heads = {label: runs[0] for label, runs in groups.items()}
    first = next(map(method_of, heads.values()), "")
    found = {}
    for label, own in heads.items():
        alike = [
            other
            for other, base in heads.items()
            if method_of(base) == first != method_of(own)
            and all(base.get(key) == own.get(key) for key in ("scene", "faults"))
            and _differing(base, own) <= {"assist"}
        ]
        if alike:
            found[label] = min(alike, key=lambda other: len(_differing(heads[other], own)))
    return found


def _differing(one: Result, other: Result) -> set[str]:
    return {k for k, v in one["settings"].items() if other["settings"].get(k, v) != v}


def paired(runs: Sequence[Result], base: Sequence[Result]) -> list[tuple[Result, Result]]:
    """Each run with the run in `base` that has its seed."""
    by_seed = {run["seed"]: run for run in base}
    return [(run, by_seed[run["seed"]]) for run in runs if run["seed"] in by_seed]

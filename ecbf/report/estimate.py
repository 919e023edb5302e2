"""Least-squares system identification of the testbed from one run.

In: only what the testbed returns, which is measured poses, sent commands and times. Out: the loop
period, the input delay, a first-order wheel lag, a dead band, the wheel gain error and the pose
noise. The wheel gains are found by least squares, and the rest by grid search.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ecbf.record.files import Record
from shapes.arguments import Array

_LONGEST_DELAY = 15  # steps; every delay up to this one is tried, at the cost of one fit each
# Steps over which residuals are summed. A model error adds up over the window, whereas measurement
# noise enters only at its two ends.
_WINDOW = 6
_FEWEST_STEPS = 60  # steps; a shorter record has too little data to be fitted
# The wheel time constants to try, in seconds.
_LAGS = (0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4)
_DEAD_BANDS = (0.003, 0.006, 0.01, 0.015, 0.02, 0.03, 0.05)  # the wheel speeds to try, in m/s
# A lag or a dead band is accepted only if it cuts the misfit to below this fraction of the misfit
# without one. Raising the fraction accepts them on weaker evidence.
_LAG_MISFIT_RATIO = 0.9


class Estimate(NamedTuple):
    """The testbed's parameters, as identified from one run."""

    delay: int | None
    """The input delay in steps, or None if the commands varied too little to identify it."""
    noise: tuple[float, float]
    """The standard deviation of each position coordinate (m), and of the heading (rad)."""
    pose_error: tuple[float, float]
    """The bounds (m, rad) of uniform noise that has those standard deviations."""
    wheel_error: float
    """The largest relative error in any wheel's speed."""
    period: tuple[float, float]
    """The median loop period, and the longest while a robot was moving, in seconds."""
    wheel_lag: float
    """The time constant with which the wheels seem to follow a command, in seconds."""
    settings: dict[str, str]
    """Suggested values, with a margin, for the filter's bounds that this run showed to be low."""
    dead_band: float = 0.0
    """The speed, in m/s, below which the wheels seem to stand; zero if the run shows none."""

    def __str__(self) -> str:
        """Return the estimates as a text table, ending with the `--set` flags to use next time."""
        delay = (
            "unknown: the commands varied too little"
            if self.delay is None
            else f"{self.delay} steps"
        )
        flags = " ".join(f"--set {name}={value}" for name, value in self.settings.items())
        advice = f"ecbf bundle ... {flags}" if flags else "the same bounds will do"
        lag = f"{self.wheel_lag:g} s" if self.wheel_lag else "none seen"
        lag = "unknown" if self.delay is None else lag
        band = f"{1000 * self.dead_band:g} mm/s" if self.dead_band else "none seen"
        median, longest = (1000 * seconds for seconds in self.period)
        noise, bounds = (
            f"{1000 * m:.2f} mm, {r:.4f} rad" for m, r in (self.noise, self.pose_error)
        )
        return (
            f"  loop period      median {median:.1f} ms, longest {longest:.1f} ms\n"
            f"  delay            {delay}\n"
            f"  wheel lag        {lag}\n"
            f"  dead band        {band}\n"
            f"  pose noise       {noise} (standard deviation); if uniform, within {bounds}\n"
            f"  wheel error      {self.wheel_error:.1%}\n"
            f"  next time        {advice}"
        )


def estimate(record: Record) -> Estimate | None:
    """Estimate the input delay, wheel lag, wheel error, pose noise and loop period of a run.

    The unicycle model is fitted to the measured poses at each candidate delay. Only the longest
    part of the record without gaps is used. Returns None if that is too short.
    """
    whole = max(np.split(record.rows, np.add(record.breaks, 1).astype(int)), key=len)
    record = replace(record, rows=whole)
    if len(record.rows) < _FEWEST_STEPS or not np.ptp(record.times):
        return None
    periods = np.diff(record.times)
    # A simulator takes one fixed step however long the loop took; real robots keep moving.
    fits = {
        (delay, by_clock): _residuals(
            record, delay, periods if by_clock else np.diff(record.rows["time"])
        )
        for delay in range(_LONGEST_DELAY + 1)
        for by_clock in {False, record.header["from_upload"]}
    }
    misfit = {key: _misfit(residuals) for key, (residuals, _) in fits.items()}
    best = min(misfit, key=misfit.__getitem__)
    delay = best[0]
    # The delay is clearly identified only if every other delay fits noticeably worse.
    runner_up = min(value for key, value in misfit.items() if key[0] != delay)
    clear = runner_up > misfit[best] * (1 + 8 / len(periods)) + 1e-16

    # A lag resembles extra delay, so each lag is also tried with shorter delays. A lag is accepted
    # only if it fits clearly better than a pure delay.
    lag = 0.0
    residuals, wheel_error = fits[best]
    least = misfit[best] * _LAG_MISFIT_RATIO - 1e-16
    steps = periods if best[1] else np.diff(record.rows["time"])
    for shorter, tried in product(range(max(best[0] - 8, 0), best[0] + 1), _LAGS):
        fit = _residuals(record, shorter, steps, tried)
        if (value := _misfit(fit[0])) < least:
            least, delay, lag, (residuals, wheel_error), clear = value, shorter, tried, fit, True
    band = 0.0
    least = _misfit(residuals) * _LAG_MISFIT_RATIO - 1e-16
    for tried in _DEAD_BANDS:
        fit = _residuals(record, delay, steps, lag, tried)
        if (value := _misfit(fit[0])) < least:
            least = value
            band = tried
            residuals, wheel_error = fit
    # Each residual is the difference of two measurements, so it has twice their variance.
    position = math.sqrt(np.mean(residuals[:2] ** 2) / 2)
    heading = math.sqrt(np.mean(residuals[2] ** 2) / 2)
    step = record.header["robot"]["time_step"]
    # Only periods with a robot moving count: a pause at rest, to plan, is harmless.
    moving = np.abs(record.rows["sent"][:-1]).any(axis=(1, 2))
    longest = float(
        periods[np.convolve(moving, np.ones(delay + 1))[: len(moving)] > 0].max(initial=0)
    )
    needed: dict[str, list[float]] = {
        "delay": [delay + 1 if clear and delay else 0],
        "pose_error": [_round_up(4 * position, 1e-4), _round_up(4 * heading, 1e-3)],
        "stretch": [min(max(_round_up(longest / step, 0.1), 1), 30)],
        "wheel_error": [min(_round_up(1.5 * wheel_error, 0.01), 0.5)],
        "wheel_lag": [_round_up(1.25 * lag, 0.005)],
        "dead_band": [band],
    }
    given = {name: np.ravel(record.header["filter"].get(name, 0)) for name in needed}
    settings = {
        name: ":".join(f"{value:g}" for value in np.maximum(values, given[name]))
        for name, values in needed.items()
        if (given[name] + 1e-9 < values).any()
    }
    return Estimate(
        delay if clear else None,
        (position, heading),
        (2 * position, math.sqrt(3) * heading),
        wheel_error,
        (float(np.median(periods)), longest),
        lag,
        settings,
        band,
    )


def _round_up(value: float, unit: float) -> float:
    """Round up to a multiple of `unit`, ignoring floating-point error."""
    return math.ceil(value / unit - 1e-6) * unit


def _residuals(
    record: Record, delay: int, periods: Array, lag: float = 0.0, dead_band: float = 0.0
) -> tuple[Array, float]:
    """Fit each wheel's speed gain to a recorded run, given its delay, lag and dead band.

    Returns the measured minus the modelled motion in x, y and heading (3 x T x N), and the largest
    deviation of a fitted gain from 1.
    """
    from scipy.signal import lfilter  # at module level, this adds 0.5 s to every command

    base = np.array([robot.half_track for robot in record.team])
    x, y, heading = record.rows["pose"].transpose(1, 0, 2)
    heading = np.unwrap(heading, axis=0)
    moved = np.diff(x + 1j * y, axis=0) * np.exp(-1j * heading[:-1])
    turned = base * np.diff(heading, axis=0)

    v, omega = np.pad(record.rows["sent"], [(delay, 0), (0, 0), (0, 0)])[: len(moved)].transpose(
        1, 0, 2
    )
    kept = math.exp(-np.median(periods) / lag) if lag else 0.0
    told = np.array([v - base * omega, v + base * omega])
    told *= np.abs(told) >= dead_band
    asked = lfilter([1 - kept], [1, -kept], told, axis=1) * periods[:, None]
    rolled = np.array([moved.real - turned, moved.real + turned])
    # Each wheel's gain by least squares, regularised towards 1 where the wheel hardly turned.
    gains = ((asked * rolled).sum(axis=1) + 1e-5) / ((asked * asked).sum(axis=1) + 1e-5)
    left, right = rolled - gains[:, None] * asked
    slip = ((left + right) / 2 + 1j * moved.imag) * np.exp(1j * heading[:-1])
    return np.array([slip.real, slip.imag, (right - left) / (2 * base)]), float(
        np.abs(gains - 1).max()
    )


def _misfit(residuals: Array) -> float:
    """Return a fit's cost: the RMS position residual times the RMS heading residual.

    The residuals are first summed over sliding windows of `_WINDOW` steps.
    """
    total = residuals.cumsum(axis=1)
    windows = total[:, _WINDOW:] - total[:, :-_WINDOW]
    position, heading = np.mean(windows[:2] ** 2), np.mean(windows[2] ** 2)
    return float(np.sqrt((position + 1e-18) * (heading + 1e-18)))

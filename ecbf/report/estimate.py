"""What a run tells about the testbed: its loop period, its delay and its noise.

Only what the testbed returns is used: measured poses, sent commands and times.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ecbf.model.robot import Unicycle
from ecbf.record.files import Record
from shapes.arguments import Array

_LONGEST_DELAY = 15
_WINDOW = 6  # steps: over several, the signal adds up and the noise of the two ends does not
_FEWEST_STEPS = 60
_LAGS, _PLAINLY = (0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4), 0.9


class Estimate(NamedTuple):
    """Noise is the standard deviation of each coordinate, and of the heading."""

    delay: int | None
    """None if the commands varied too little to tell."""
    noise: tuple[float, float]
    pose_error: tuple[float, float]
    """The bounds of uniform noise with those deviations."""
    wheel_error: float
    period: tuple[float, float]
    """The median step, and the longest with a robot moving, in seconds."""
    wheel_lag: float
    """The time constant with which the wheels seem to follow a command, in seconds."""
    settings: dict[str, str]
    """The bounds that were too low for what was seen, each with a reserve on top of that."""

    def __str__(self) -> str:
        delay = (
            "unknown: the commands varied too little"
            if self.delay is None
            else f"{self.delay} steps"
        )
        flags = " ".join(f"--set {name}={value}" for name, value in self.settings.items())
        advice = f"ecbf bundle ... {flags}" if flags else "the same bounds will do"
        lag = f"{self.wheel_lag:g} s, which no bound covers" if self.wheel_lag else "none seen"
        lag = "unknown" if self.delay is None else lag
        median, longest = (1000 * seconds for seconds in self.period)
        noise, bounds = (
            f"{1000 * m:.2f} mm, {r:.4f} rad" for m, r in (self.noise, self.pose_error)
        )
        return (
            f"  loop period      median {median:.1f} ms, longest {longest:.1f} ms\n"
            f"  delay            {delay}\n"
            f"  wheel lag        {lag}\n"
            f"  pose noise       {noise} (standard deviation); if uniform, within {bounds}\n"
            f"  wheel error      {self.wheel_error:.1%}\n"
            f"  next time        {advice}"
        )


def estimate(record: Record) -> Estimate | None:
    """Fit the unicycle model at each delay, and read the noise off the best fit's residuals."""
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
    rival = min(value for key, value in misfit.items() if key[0] != delay)
    clear = rival > misfit[best] * (1 + 8 / len(periods)) + 1e-16

    # A lag looks like more delay, so shorter ones are tried with it. It must fit plainly better.
    lag, (residuals, wheel_error) = 0.0, fits[best]
    least, steps = (
        misfit[best] * _PLAINLY - 1e-16,
        periods if best[1] else np.diff(record.rows["time"]),
    )
    for shorter, tried in product(range(max(best[0] - 8, 0), best[0] + 1), _LAGS):
        fit = _residuals(record, shorter, steps, tried)
        if (value := _misfit(fit[0])) < least:
            least, delay, lag, (residuals, wheel_error), clear = value, shorter, tried, fit, True
    # Each residual is the difference of two measurements, so it has twice their variance.
    position = math.sqrt(np.mean(residuals[:2] ** 2) / 2)
    heading = math.sqrt(np.mean(residuals[2] ** 2) / 2)
    step = record.header["robot"]["time_step"]
    moving = np.abs(record.rows["sent"][:-1]).any(
        axis=(1, 2)
    )  # a pause at rest, to plan, is harmless
    longest = float(
        periods[np.convolve(moving, np.ones(delay + 1))[: len(moving)] > 0].max(initial=0)
    )
    needed: dict[str, list[float]] = {
        "delay": [best[0] + 1 if clear and best[0] else 0],
        "pose_error": [_up(4 * position, 1e-4), _up(4 * heading, 1e-3)],
        "stretch": [min(max(_up(longest / step, 0.1), 1), 30)],
        "wheel_error": [min(_up(1.5 * wheel_error, 0.01), 0.5)],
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
    )


def _up(value: float, unit: float) -> float:
    return math.ceil(value / unit - 1e-6) * unit


def _residuals(record: Record, delay: int, periods: Array, lag: float = 0.0) -> tuple[Array, float]:
    """Measured less modelled motion (3 x T x N), and the worst of the fitted wheel errors."""
    from scipy.signal import lfilter  # at the top, it would cost every command half a second

    base = Unicycle(**record.header["robot"]).half_track
    x, y, heading = record.rows["pose"].transpose(1, 0, 2)
    heading = np.unwrap(heading, axis=0)
    moved = np.diff(x + 1j * y, axis=0) * np.exp(-1j * heading[:-1])
    turned = base * np.diff(heading, axis=0)

    v, omega = np.pad(record.rows["sent"], [(delay, 0), (0, 0), (0, 0)])[: len(moved)].transpose(
        1, 0, 2
    )
    kept = math.exp(-np.median(periods) / lag) if lag else 0.0
    asked = (
        lfilter([1 - kept], [1, -kept], [v - base * omega, v + base * omega], axis=1)
        * periods[:, None]
    )
    rolled = np.array([moved.real - turned, moved.real + turned])
    # Each wheel's gain by least squares, drawn towards 1 where the wheel hardly turned.
    gains = ((asked * rolled).sum(axis=1) + 1e-5) / ((asked * asked).sum(axis=1) + 1e-5)
    left, right = rolled - gains[:, None] * asked
    slip = ((left + right) / 2 + 1j * moved.imag) * np.exp(1j * heading[:-1])
    return np.array([slip.real, slip.imag, (right - left) / (2 * base)]), float(
        np.abs(gains - 1).max()
    )


def _misfit(residuals: Array) -> float:
    total = residuals.cumsum(axis=1)
    windows = total[:, _WINDOW:] - total[:, :-_WINDOW]
    position, heading = np.mean(windows[:2] ** 2), np.mean(windows[2] ** 2)
    return float(np.sqrt((position + 1e-18) * (heading + 1e-18)))

"""Names the likeliest cause of a motion that the fault bounds do not explain, and what to set.

In: one robot's recent travel and its commands. Out: a message. A plant with a delay, a lag and a
gain is fitted by grid search and least squares, and compared with the bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Unicycle
from shapes.arguments import Array

_LAGS = np.array([0, 0.05, 0.08, 0.125, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1])  # seconds
_LONGEST_DELAY = 30  # steps
# A fit explains the motion if its residual is below this fraction of the travel.
_GOOD_FIT = 0.15
# Fits within this factor of the best residual are as good, and the one nearest the bounds is taken.
_AS_GOOD = 1.2
# The error of a fitted gain that a simulator's rounding and Euler steps can cause.
_SCALE_ERROR = 0.02

ASTRAY = (
    "does not move as it is told to, so it is slowed down and the guarantee is void. Send exactly "
    "what the certificate returns, and set the fault bounds high enough"
)
SLOW = (
    "is slower than it is told to be, and is held to {cap:.2f} m/s for a while. Its wheels may "
    "have no more to give: ask for less, or set max_speed={cap:.2f} for the robot"
)
_LIKELY = (
    "{}, it seems, so it is slowed down and the guarantee is void. Send exactly what the "
    "certificate returns, and set {}, or more"
)


class _Fit(NamedTuple):
    residual: float
    delay: int
    lag: float
    gains: Array
    """The left and the right wheel's speed, as a multiple of what the fitted plant would do."""
    jitter: Array
    """2 x steps: the driving and the turning that the fit leaves unexplained."""


def likely_cause(robot: Unicycle, bounds: Uncertainty, seen: Array, told: Array, top: float) -> str:
    """A message that follows a robot's name.

    `seen` has its driving and turning in each recent step, as metres that a wheel rolls. `told` has
    the same of the commands that it was sent up to then, and may begin earlier. `top` is a speed
    that the robot can keep up, if it seems to have levelled off, and otherwise zero.
    """
    fit = _best_fit(robot, bounds, seen, told)
    error = float(np.abs(fit.gains - 1).max())
    travel = np.abs(seen).sum()
    noise = np.abs(fit.jitter).max(axis=1) / [1, robot.half_track] * 0.75
    noisy = (noise > bounds.pose_error).any() and _alternates(fit.jitter)
    if noisy and fit.residual < 4 * np.abs(fit.jitter).max():
        position, heading = np.maximum(noise, bounds.pose_error)
        return _LIKELY.format("has a noisy pose", f"pose_error=({position:.2g}, {heading:.2g})")
    if top:
        return SLOW.format(cap=top)
    if fit.residual > _GOOD_FIT * travel or error > 0.5 * max(fit.gains.min(), 1):
        return ASTRAY

    causes = {}
    if fit.lag > bounds.wheel_lag:
        causes[f"lag by about {fit.lag:g} s"] = f"wheel_lag={fit.lag:g}"
    if fit.delay > bounds.delay:
        causes[f"obey about {fit.delay} steps late"] = f"delay={fit.delay}"
    fastest = (1 + bounds.wheel_error + _SCALE_ERROR) * bounds.stretch
    if fit.gains.min() > fastest and np.ptp(fit.gains) < 2 * _SCALE_ERROR:
        stretch = math.ceil(10 * fit.gains.max()) / 10
        causes[f"roll {fit.gains.mean():.1f} times as far in a step"] = f"stretch={stretch:g}"
    elif not causes and error > bounds.wheel_error + _SCALE_ERROR:
        causes[f"run {error:.0%} fast or slow"] = f"wheel_error={math.ceil(100 * error) / 100:g}"
    if not causes:
        return ASTRAY
    return _LIKELY.format(f"has wheels that {' and '.join(causes)}", " and ".join(causes.values()))


def _best_fit(robot: Unicycle, bounds: Uncertainty, seen: Array, told: Array) -> _Fit:
    to_wheels = np.array([[1, -1], [1, 1]])
    steps = seen.shape[1]
    rolled = to_wheels @ seen
    given = np.pad(to_wheels @ told, [(0, 0), (_LONGEST_DELAY, 0)])
    kept = np.exp(-robot.time_step / np.maximum(_LAGS, 1e-9))[:, None]
    lagged = np.zeros((given.shape[1] + 1, len(_LAGS), 2))
    for step, wheels in enumerate(given.T):
        lagged[step + 1] = wheels + kept * (lagged[step] - wheels)

    # Axes: delay, step, lag, wheel. Travel is summed, so that noise enters only once.
    delays = np.arange(_LONGEST_DELAY + 1)
    model = lagged[np.arange(len(lagged) - steps, len(lagged)) - delays[:, None]]
    total = model.cumsum(axis=1)
    measured = rolled.T.cumsum(axis=0)[:, None]
    ridge = (robot.stride / 10) ** 2
    gains = ((total * measured).sum(axis=1) + ridge) / ((total * total).sum(axis=1) + ridge)
    residuals = np.sqrt(((measured - gains[:, None] * total) ** 2).mean(axis=(1, 3)))

    excess = np.maximum(delays - bounds.delay, 0)[:, None] * robot.time_step
    excess = excess + np.maximum(_LAGS - bounds.wheel_lag, 0)
    excess += np.maximum(np.abs(gains - 1).max(axis=2) - bounds.wheel_error, 0)
    excess[residuals > _AS_GOOD * residuals.min() + 1e-12] = np.inf
    delay, lag = np.unravel_index(excess.argmin(), excess.shape)
    jitter = np.linalg.solve(to_wheels, rolled - (gains[delay, lag] * model[delay, :, lag]).T)
    return _Fit(residuals.item(delay, lag), int(delay), _LAGS.item(lag), gains[delay, lag], jitter)


def _alternates(jitter: Array) -> bool:
    """Whether each step's error tends to undo the last, as that of a measurement does."""
    return bool((jitter[:, 1:] * jitter[:, :-1]).sum() < -0.2 * (jitter**2).sum())

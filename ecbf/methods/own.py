"""Calling a user's own method, and validating what it returns.

A barrier maps one robot's `Seen` to linear constraints on its (v, omega). A whole filter maps the
team's nominal commands and poses to commands, as rps's own certificates do.
"""

import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ecbf.errors import BarrierError, NoAnswerError, SolverError
from ecbf.methods import signature
from ecbf.methods.metrics import Metrics
from ecbf.methods.seen import Seen, World
from ecbf.methods.signature import Signature, name_of
from ecbf.methods.user_constraints import Rows
from ecbf.model.constraints import LinearConstraints
from ecbf.solvers.program import Answer
from ecbf.solvers.soft import NO_SOFT_ROWS, SoftConstraints
from shapes.arguments import Array

# The most constraints that a barrier may return for one robot. This bounds the solver's work.
_MOST_ROWS = 100_000
# In m/s or rad/s. Larger commands and bounds are clipped, since only their direction matters.
_HUGE = 1e6
_STIFFEST = 1e8
# The most characters that are kept of the reason which a method gives for having no answer.
_MOST_LETTERS = 200


class OwnMethod:
    """A user's barrier or filter during one run. A class is instantiated here."""

    def __init__(self, signature: Signature, settings: Mapping[str, Any]) -> None:
        self.name = f"the {signature.kind} {name_of(signature.method)}"
        self.is_filter = signature.kind == "filter"
        self._wants_seen = signature.arguments == 3
        try:
            self.function, self._settings = signature.make(settings)
        except Exception as error:
            raise self._as_barrier_error(error) from error

    def constraints(self, world: World) -> list[Rows | SolverError]:
        """Call the user's CBF for each filtered robot, and return its normalised constraints.

        They are restated on the single-integrator velocity `(v, lookahead * omega)`. A robot for
        which the CBF raises NoAnswerError gets a SolverError instead.
        """
        found: list[Rows | SolverError] = []
        for i in world.filtered:
            Metrics.robot = i
            try:
                G, h, weights = self._as_constraints(self._call(world.seen_by(i)))
            except NoAnswerError as error:
                found.append(self._no_answer(error))
                continue
            finally:
                Metrics.robot = None
            scale = [1, world.bodies[i].robot.lookahead]
            soft = NO_SOFT_ROWS
            if weights is not None:
                hard = np.isinf(weights)
                soft = SoftConstraints(G[~hard] / scale, h[~hard], weights[~hard])
                G, h = G[hard], h[hard]
            with np.errstate(over="ignore"):
                size = np.maximum(np.abs(G).max(axis=1), 1e-100)
                G, h = G / size[:, None] / scale, h / size
                size = np.maximum(np.hypot(*G.T), 1.0)
                rows = LinearConstraints(G / size[:, None], np.clip(h / size, -_HUGE, _HUGE))
            found.append(Rows(rows, soft))
        return found

    def answers(self, world: World) -> list[Answer]:
        """Call the user's team-wide filter. Returns (v, omega) or an error per filtered robot."""
        count = len(world.bodies)
        seen = [_AllSeen(world)] if self._wants_seen else []
        failure = None
        unanswered: list[int] = []
        try:
            given = self._call(np.array(world.nominals, order="F").T, world.measured.copy(), *seen)
        except NoAnswerError as error:
            failure = self._no_answer(error)
            if error.robots is None:
                return [failure] * len(world.filtered)
            given, unanswered = error.commands, error.robots
            if given is None or not all(i in range(count) for i in unanswered):
                raise BarrierError(
                    f"{self.name} must give NoAnswerError robots from 0 to {count - 1}, and with "
                    "them the commands of the others"
                ) from error
        commands = self._as_commands(given, count)
        answers: list[Answer] = []
        for i in world.filtered:
            v, omega = commands[i]
            if failure and i in unanswered:
                answers.append(failure)
            elif (size := max(abs(v), abs(omega))) == np.inf or v != v or omega != omega:
                raise BarrierError(f"{self.name} returned NaN or infinity for robot {i}. {_CURE}")
            else:
                answers.append(
                    (v, omega) if size < _HUGE else (v / size * _HUGE, omega / size * _HUGE)
                )
        return answers

    def _call(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments, **self._settings)
        except NoAnswerError:
            raise
        except Exception as error:
            raise self._as_barrier_error(error) from error

    def _as_barrier_error(self, error: Exception) -> BarrierError:
        """A one-line BarrierError that names the outermost line of user code in the traceback."""
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [
            f
            for f in frames
            if Path(f.filename).name not in _CALLING_FILES or "ecbf" not in f.filename
        ]
        where = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in theirs[:1])
        return BarrierError(f"{self.name}{where} raised {type(error).__name__}: {error}")

    def _no_answer(self, error: NoAnswerError) -> SolverError:
        why = f": {error!s:.{_MOST_LETTERS}}" if str(error) else ""
        return SolverError(f"{self.name} found no answer{why}")

    def _as_constraints(self, given: Any) -> tuple[Array, Array, Array | None]:
        try:
            G, h, *more = (np.asarray(part).astype(float, casting="same_kind") for part in given)
            (weights,) = more or [np.array(np.inf)]
        except (TypeError, ValueError):
            raise BarrierError(
                f"{self.name} must return two arrays, G and h, or three with weights, not "
                f"{given!r:.60}"
            ) from None
        shapes = G.shape, h.shape
        G, h = G.reshape(-1, 2) if G.shape in ((2,), (0,)) else G, np.atleast_1d(_flat(h))
        if h.ndim != 1 or G.shape != (len(h), 2) or len(h) > _MOST_ROWS:
            raise BarrierError(
                f"{self.name} must return G of shape (M, 2) and h of shape (M,), with M at most "
                f"{_MOST_ROWS:,}, but they have shapes {shapes[0]} and {shapes[1]}"
            )
        if not (np.isfinite(G).all() and np.isfinite(h).all()):
            raise BarrierError(f"{self.name} returned NaN or infinity")
        return G, h, self._as_weights(_flat(weights), G, h) if more else None

    def _as_weights(self, weights: Array, G: Array, h: Array) -> Array:
        if weights.shape not in ((), h.shape) or not (weights >= 0).all():
            raise BarrierError(
                f"{self.name} must return one weight, or one for each of its {len(h)} rows, from 0 "
                f"to inf, not {weights!r:.60}"
            )
        weights = np.broadcast_to(weights, h.shape)
        soft = np.isfinite(weights)
        if (np.sqrt(weights[soft, None]) * np.abs(np.c_[G, h][soft])).max(initial=0) > _STIFFEST:
            raise BarrierError(
                f"{self.name} returned a soft row that is too stiff to solve: its entries times "
                f"the root of its weight exceed {_STIFFEST:g}. For a hard row, give the weight inf"
            )
        return weights

    def _as_commands(self, given: Any, count: int) -> list[list[float]]:
        try:
            dxu: Array = np.asarray(given).astype(float, casting="same_kind", copy=False)
        except Exception:  # arrays of other libraries raise errors of their own
            raise BarrierError(
                f"{self.name} must return a 2 x {count} array of (v, omega), not {given!r:.60}. "
                f"{_CURE}"
            ) from None
        if dxu.shape != (2, count) and (dxu.shape, count) != ((2,), 1):
            raise BarrierError(
                f"{self.name} must return an array of shape (2, {count}), but it has shape "
                f"{dxu.shape}"
            )
        return dxu.reshape(2, count).T.tolist()


_CURE = "If it has no answer, it should raise ecbf.NoAnswerError"
# The files of ecbf through which a user's method is called. Error messages skip their frames.
_CALLING_FILES = (Path(__file__).name, Path(signature.__file__).name)


def _flat(column: Array) -> Array:
    return column[:, 0] if column.shape[1:] == (1,) else column


class _AllSeen(Sequence[Seen]):
    """A whole filter's `seen` argument. Each robot's entry is computed when it is first read."""

    def __init__(self, world: World) -> None:
        self._robots = range(len(world.bodies))
        self._seen_by: Callable[[int], Seen] = cache(world.seen_by)

    def __len__(self) -> int:
        return len(self._robots)

    def __getitem__(self, which: Any) -> Any:
        robots = self._robots[which]
        return (
            list(map(self._seen_by, robots)) if isinstance(robots, range) else self._seen_by(robots)
        )

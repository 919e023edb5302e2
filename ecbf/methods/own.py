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

from ecbf.constraints import LinearConstraints
from ecbf.errors import BarrierError, NoAnswerError, SolverError
from ecbf.methods import signature
from ecbf.methods.seen import Seen, World
from ecbf.methods.signature import Signature, name_of
from ecbf.metrics import Metrics
from ecbf.model.robot import Command
from shapes.arguments import Array

Answer = Command | SolverError
"""A method's result for one robot: a command, or an error that says why there is none."""

# The most constraints that a barrier may return for one robot. This bounds the solver's work.
_MOST_ROWS = 100_000
# In m/s or rad/s. Larger commands and bounds are clipped, since only their direction matters.
_HUGE = 1e6
# The most characters that are kept of the reason which a method gives for having no answer.
_MOST_LETTERS = 200


class OwnMethod:
    """A user's barrier or filter during one run. A class is instantiated here."""

    def __init__(self, signature: Signature, settings: Mapping[str, Any]) -> None:
        """Prepare a user's CBF or filter for one run. Raises BarrierError if its class fails."""
        self.name = f"the {signature.kind} {name_of(signature.method)}"
        self.is_filter, self._wants_seen = signature.kind == "filter", signature.arguments == 3
        try:
            self.function, self._settings = signature.make(settings)
        except Exception as error:
            raise self._as_barrier_error(error) from error

    def constraints(self, world: World) -> list[LinearConstraints | SolverError]:
        """Call the user's CBF for each filtered robot, and return its normalised constraints.

        They are restated on the single-integrator velocity `(v, lookahead * omega)`. A robot for
        which the CBF raises NoAnswerError gets a SolverError instead.
        """
        found: list[LinearConstraints | SolverError] = []
        for i in world.filtered:
            Metrics.robot = i
            try:
                G, h = self._as_constraints(self._call(world.seen_by(i)))
            except NoAnswerError as error:
                found.append(self._no_answer(error))
                continue
            finally:
                Metrics.robot = None
            with np.errstate(over="ignore"):
                size = np.maximum(np.abs(G).max(axis=1), 1e-100)
                G, h = G / size[:, None] / [1, world.bodies[i].robot.lookahead], h / size
                size = np.maximum(np.hypot(*G.T), 1.0)
                found.append(LinearConstraints(G / size[:, None], np.clip(h / size, -_HUGE, _HUGE)))
        return found

    def answers(self, world: World) -> list[Answer]:
        """Call the user's team-wide filter. Returns (v, omega) or an error per filtered robot."""
        count, seen = len(world.bodies), [_AllSeen(world)] if self._wants_seen else []
        failure, unanswered = None, list[int]()
        try:
            given = self._call(np.array(world.nominals).T.copy(), world.measured.copy(), *seen)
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
        """Call the user's function. Any error but NoAnswerError is raised as a BarrierError."""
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
        """Convert the user's NoAnswerError to a SolverError that names the method."""
        why = f": {error!s:.{_MOST_LETTERS}}" if str(error) else ""
        return SolverError(f"{self.name} found no answer{why}")

    def _as_constraints(self, given: Any) -> LinearConstraints:
        """Validate a barrier's return value as finite (G, h), or raise BarrierError."""
        try:
            G, h = (np.asarray(part).astype(float, casting="same_kind") for part in given)
        except (TypeError, ValueError):
            raise BarrierError(
                f"{self.name} must return two arrays, G and h, not {given!r:.60}"
            ) from None
        rows = LinearConstraints(
            G.reshape(-1, 2) if G.shape in ((2,), (0,)) else G, np.atleast_1d(h)
        )
        if rows.h.ndim != 1 or rows.G.shape != (len(rows.h), 2) or len(rows.h) > _MOST_ROWS:
            raise BarrierError(
                f"{self.name} must return G of shape (M, 2) and h of shape (M,), with M at most "
                f"{_MOST_ROWS:,}, but they have shapes {G.shape} and {h.shape}"
            )
        if not (np.isfinite(G).all() and np.isfinite(h).all()):
            raise BarrierError(f"{self.name} returned NaN or infinity")
        return rows

    def _as_commands(self, given: Any, count: int) -> list[list[float]]:
        """Validate a filter's return value as a 2 x `count` array, and list its columns."""
        try:
            dxu: Array = np.asarray(given).astype(float, casting="same_kind")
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


class _AllSeen(Sequence[Seen]):
    """A whole filter's `seen` argument. Each robot's entry is computed when it is first read."""

    def __init__(self, world: World) -> None:
        """Make a lazy, cached list of what a user's filter is told about each robot of `world`."""
        self._robots = range(len(world.bodies))
        self._seen_by: Callable[[int], Seen] = cache(world.seen_by)

    def __len__(self) -> int:
        """The number of robots, filtered or not."""
        return len(self._robots)

    def __getitem__(self, which: Any) -> Any:
        """One robot's pose and distances (its `Seen`) by index, or a list of them for a slice."""
        robots = self._robots[which]
        return (
            list(map(self._seen_by, robots)) if isinstance(robots, range) else self._seen_by(robots)
        )

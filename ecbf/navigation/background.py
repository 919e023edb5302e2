"""Time-sliced planning: a job does a little work at each step, so no call delays the loop.

A job is a coroutine. It has its own thread so that a deep computation can be suspended and resumed,
but it runs only while its caller waits. Work is counted, never timed, so a run does not depend on
the machine's speed. One unit of work takes about as long as one small cvxopt QP.
"""

import math
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_running = threading.local()


class _Dropped(BaseException):
    """Raised inside a job's thread to end it, once the `Job` has been garbage-collected."""


class _State:
    """The state that a job's thread shares with its caller. Two semaphores pass control."""

    def __init__(self) -> None:
        """Set up the semaphores and result slots that a worker thread shares with its caller."""
        self.go = threading.Semaphore(0)
        self.back = threading.Semaphore(0)
        self.allowed = self.spent = 0.0
        self.done = self.dropped = False
        self.result: Any = None
        self.error: BaseException | None = None

    def wait(self) -> None:
        """Block the worker thread until it is resumed. Raises `_Dropped` if it is cancelled."""
        self.go.acquire()
        if self.dropped:
            raise _Dropped

    def drop(self) -> None:
        """Cancel the suspended computation, and wake its thread so that it exits."""
        self.dropped = True
        self.go.release()

    def run(self, work: Callable[[], Any]) -> None:
        """The worker thread: once resumed, call `work`, and store its result or its exception."""
        _running.state = self
        try:
            self.wait()
            self.result = work()
        except BaseException as error:
            self.error = error
        self.done = True
        self.back.release()


class Job(Generic[T]):
    """A resumable computation. `work` calls `spend` wherever it can be suspended.

    `work` must not refer to the job's owner, or the job would never be garbage-collected.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        """Set up `work` as a suspended computation on its own thread. `advance` runs it."""
        self._state = _State()
        weakref.finalize(self, self._state.drop).atexit = False
        threading.Thread(target=self._state.run, args=(work,), daemon=True).start()

    def advance(self, allowed: float = math.inf) -> bool:
        """Resume the computation until it has used a budget. Returns whether it has finished.

        `allowed` is in units of about one small QP solve. At least one piece of work is always
        done.
        """
        if not (state := self._state).done:
            state.allowed = allowed
            state.spent = 0.0
            state.go.release()
            state.back.acquire()
        return state.done

    def result(self) -> T:
        """Return the finished computation's result, or raise the exception that it raised."""
        if self._state.error:
            raise self._state.error
        return self._state.result


def is_rationed() -> bool:
    """Whether the caller runs in a time-sliced computation with a finite budget per slice."""
    return hasattr(_running, "state") and _running.state.allowed < math.inf


def spend(work: float) -> None:
    """Charge the coming computation, of about `work` small QP solves, to this time slice.

    If that would exceed the slice's budget, first wait for the next slice. Outside a time-sliced
    computation (a `Job`), this does nothing.
    """
    if state := getattr(_running, "state", None):
        if state.spent and state.spent + work > state.allowed:
            state.back.release()
            state.wait()
        state.spent += work

"""Planning a little at each step, so that no call holds up the loop.

A job runs in a thread of its own, but only while its caller waits: the thread is a way to leave a
deep computation and come back to it. Work is counted, never timed, so a run does not depend on a
machine's speed. A unit of work is about the time of one small cvxopt QP.
"""

import math
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_running = threading.local()


class _Dropped(BaseException):
    """Ends a job that nobody waits for any more."""


class _State:
    def __init__(self) -> None:
        self.go, self.back = threading.Semaphore(0), threading.Semaphore(0)
        self.allowed = self.spent = 0.0
        self.done = self.dropped = False
        self.result: Any = None
        self.error: BaseException | None = None

    def wait(self) -> None:
        self.go.acquire()
        if self.dropped:
            raise _Dropped

    def drop(self) -> None:
        self.dropped = True
        self.go.release()

    def run(self, work: Callable[[], Any]) -> None:
        _running.state = self
        try:
            self.wait()
            self.result = work()
        except BaseException as error:
            self.error = error
        self.done = True
        self.back.release()


class Job(Generic[T]):
    """Work that calls `spend` as it goes. It must not refer to whatever holds the job."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._state = _State()
        weakref.finalize(self, self._state.drop).atexit = False
        threading.Thread(target=self._state.run, args=(work,), daemon=True).start()

    def advance(self, allowed: float = math.inf) -> bool:
        """Do so much of the work, or one piece if that is more. Returns whether all is done."""
        if not (state := self._state).done:
            state.allowed, state.spent = allowed, 0.0
            state.go.release()
            state.back.acquire()
        return state.done

    def result(self) -> T:
        """What the work returned. If it raised an error, this does."""
        if self._state.error:
            raise self._state.error
        return self._state.result


def is_rationed() -> bool:
    """Whether this is a job that may do only so much in a step."""
    return hasattr(_running, "state") and _running.state.allowed < math.inf


def spend(work: float) -> None:
    """Announce a piece of work. In a job, this waits for the next step if the piece is too much."""
    if state := getattr(_running, "state", None):
        if state.spent and state.spent + work > state.allowed:
            state.back.release()
            state.wait()
        state.spent += work

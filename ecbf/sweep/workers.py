"""Distributing a sweep's runs over local processes (joblib) or a Dask cluster.

In: the cases, by row number. Out: their results, in the order in which they finish. A run that
kills its worker is reported as failed, and does not affect the other runs.
"""

import logging
import os
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from functools import cache
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from joblib.externals.loky.process_executor import TerminatedWorkerError

from ecbf.errors import EcbfError
from ecbf.report.sweep_results import Result
from ecbf.sweep.cases import Case, Sweep

Results = Generator[Result, None, None]

_QUEUED = 64  # runs submitted at a time for each worker thread, so that no worker waits for work
_NO_WORKER = 60.0  # seconds that a cluster may have no worker before the sweep gives up


def in_processes(jobs: int, plan: Sweep, cases: dict[int, Case], folder: Path) -> Results:
    """Simulate a parameter sweep's runs in `jobs` processes, yielding each summary when ready.

    `cases` maps row numbers to configurations. A run that kills its process is reported as failed.
    """
    todo = dict(cases)

    def parallel(rows: list[int]) -> Iterator[Result]:
        """Simulate the runs with these numbers in parallel, and yield each summary when ready.

        Each finished run is removed from `todo`, the runs still to be made.
        """
        run = joblib.delayed(_in_worker)
        tasks = [run(os.getpid(), plan, row, todo[row], folder) for row in rows]
        results = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)(tasks)
        try:
            for result in results:
                del todo[result["row"]]
                yield result
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib tells of the tasks that it cancels
                results.close()

    try:
        while todo:
            try:
                yield from parallel(list(todo))
            except TerminatedWorkerError:
                # One of the runs under way killed its process. Run each alone to see which.
                for row in list(todo)[:jobs]:
                    try:
                        yield from parallel([row])
                    except TerminatedWorkerError:
                        yield _died(row, todo.pop(row))
    finally:
        if jobs > 1:  # joblib would keep them for the next sweep, with the code that they imported
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _in_worker(parent: int, plan: Sweep, row: int, case: Case, folder: Path) -> Result:
    if os.getpid() != parent:
        _end_with_parent(os.getppid() if os.name == "nt" else parent)
    return plan.result(row, case, folder)


@cache
def _end_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def connect(address: str) -> Any:
    """Return a client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise EcbfError('a scheduler needs Dask: in the clone, pip install ".[dask]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks of its own
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise EcbfError(f"no Dask scheduler answers at {address}: {error}") from None


def on_cluster(client: Any, plan: Sweep, cases: dict[int, Case], folder: Path) -> Results:
    """Simulate a parameter sweep's runs on a Dask cluster, yielding each summary when ready.

    `cases` maps row numbers to configurations. A run that kills its worker is reported as failed.
    """
    suspects: list[int] = []
    try:
        yield from _run_on_cluster(client, plan, list(cases.items()), folder, suspects)
        # Dask abandons every run that was on a worker when it died. Repeat each of those runs
        # alone, to find the one that killed the worker.
        for row in suspects:
            alone = list(_run_on_cluster(client, plan, [(row, cases[row])], folder, []))
            yield alone[0] if alone else _died(row, cases[row])
    except Exception as error:  # the error's type depends on when the connection broke
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise EcbfError(
            "the connection to the Dask scheduler was lost. The runs so far are kept: repeat the "
            "command to resume"
        ) from error


def _run_on_cluster(
    client: Any, plan: Sweep, cases: list[tuple[int, Case]], folder: Path, killed: list[int]
) -> Iterator[Result]:
    """Submit (row number, configuration) runs to Dask, and yield each summary when ready.

    If a run's worker dies, its row number is appended to `killed` instead.
    """
    from distributed import KilledWorker

    running: dict[Any, int] = {}
    waiting = cases[::-1]
    seen = time.monotonic()
    while running or waiting:
        if threads := sum(client.nthreads().values()):
            seen = time.monotonic()
        elif time.monotonic() - seen > _NO_WORKER:
            raise EcbfError("the cluster has no worker left. Start some, and repeat the command")
        while waiting and len(running) < _QUEUED * max(threads, 1):
            row, case = waiting.pop()
            running[client.submit(plan.result, row, case, folder, pure=False)] = row
        time.sleep(0.1)
        for future in [future for future in running if future.done()]:
            row = running.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                killed.append(row)


def _died(row: int, case: Case) -> Result:
    """Return the summary, with the outcome "failed", for a sweep's run that killed its process."""
    return {"row": row, **case._asdict(), "outcome": "failed", "error": "its process died"}

"""Who prices the runs: this process, processes on this machine, or a Dask cluster.

Each way is a generator of outcomes in the order in which they finish. Closing it stops the work.
"""

from __future__ import annotations

import dataclasses
import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from multiprocessing import Pipe, resource_tracker
from typing import Any

from lmpcore._extras import require
from lmpcore.errors import CaseError, LmpError, LmpWarning
from lmpcore.studies.simulation.agenda import Agenda
from lmpcore.studies.simulation.runs import Job, Outcome, price_run
from lmpcore.studies.simulation.study import Run

Outcomes = Generator[Outcome, None, None]

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_RESTARTS = 2
# A cluster that grows with demand has to see some runs waiting.
_FEWEST_QUEUED = 32


def in_this_process(job: Job, agenda: Agenda) -> Outcomes:
    while agenda.ready:
        outcome = price_run(job, agenda.run(next(iter(agenda.ready))))
        agenda.finish(outcome.first, outcome.final)
        yield outcome


def _a_few_at_a_time(
    submit: Callable[[Run], Future[Outcome]], agenda: Agenda, room: Callable[[], int]
) -> Outcomes:
    """Only ``room()`` runs are under way at once, so that finished ones cannot pile up in memory."""
    started: dict[int, Future[Outcome]] = {}
    while agenda.ready:
        waiting = (first for first in agenda.ready if first not in started)
        for first in islice(waiting, max(room() - len(started), 0)):
            started[first] = submit(agenda.run(first))
        done, _ = wait(started.values(), timeout=1.0, return_when=FIRST_COMPLETED)
        # What has finished is kept, even if another run has just failed.
        for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
            outcome = future.result()
            del started[outcome.first]
            agenda.finish(outcome.first, outcome.final)
            yield outcome


def on_this_machine(job: Job, agenda: Agenda, workers: int) -> Outcomes:
    # loky starts fresh interpreters without importing the caller's script, so that needs no main guard.
    from joblib.externals.loky import ProcessPoolExecutor

    left, deaths = agenda.ready, 0
    while left:
        watched, held = Pipe(duplex=False)
        pool = ProcessPoolExecutor(
            min(workers, len(left)), initializer=_serve, initargs=(watched,), env=_ONE_THREAD
        )
        try:
            for outcome in _a_few_at_a_time(partial(_submit, pool, job), agenda, lambda: 2 * workers):
                deaths = 0 if outcome.first < min(left, default=0) else deaths
                yield outcome
        except BrokenExecutor as error:
            if (deaths := deaths + 1) > _RESTARTS:
                raise LmpError(
                    f"worker processes died {deaths} times in a row, perhaps for lack of memory; "
                    "try fewer workers"
                ) from error
            warnings.warn("a worker process died; its intervals are priced again", LmpWarning, stacklevel=2)
        finally:
            with watched, held:
                pool.shutdown(kill_workers=bool(left))


def _submit(pool: Any, job: Job, run: Run) -> Future[Outcome]:
    with _interrupts_held():
        return pool.submit(price_run, job, run)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile inherits this, and so is deaf to Ctrl-C from its first moment."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Otherwise it starts with the first worker, and lifts the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(watched: Any) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it: its end of the pipe closes however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(OSError):
            watched.poll(None)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """The caller's client, which stays open; or one of our own for an address or a cluster."""
    distributed = require("distributed", "dask", "A simulation with a scheduler")
    if isinstance(scheduler, distributed.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise CaseError(
                "the Dask client is closed or asynchronous; give an open, blocking one, or an address"
            )
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or ":" not in address:
        raise CaseError(
            f"scheduler is {scheduler!r}; give a Dask client, a cluster, or an address such as "
            "'tcp://127.0.0.1:8786'. For the cores of this machine, leave it out"
        )
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CaseError(
            f"no Dask scheduler answers at {address} ({error}); start it, or correct the address"
        ) from None
    with client:
        yield client


def on_cluster(job: Job, agenda: Agenda, client: Any, most: int | None) -> Outcomes:
    """Dask itself prices again whatever a lost worker had. Workers need not see the client's disk."""
    import distributed

    def room() -> int:
        return most or max(_FEWEST_QUEUED, 2 * sum(client.nthreads().values()))

    with ExitStack() as cleanup:
        try:
            if agenda.ready and not client.nthreads():
                warnings.warn(
                    "the Dask cluster has no workers yet; waiting for one", LmpWarning, stacklevel=2
                )
            # As the result of a task, the case is sent once and outlives the workers that hold it.
            shared = client.submit(dataclasses.replace, job, folder=None, pure=False)
            executor = client.get_executor(pure=False)
            cleanup.callback(lambda: client.status == "running" and executor.shutdown(wait=False))
            yield from _a_few_at_a_time(partial(executor.submit, price_run, shared), agenda, room)
        except distributed.KilledWorker as error:
            raise LmpError(
                "Dask gave up after several workers died on the same run; see that they have enough memory"
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or client.status != "running":
                raise LmpError(f"the Dask scheduler was lost, or cancelled the work ({error!r})") from error
            raise

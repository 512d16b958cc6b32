"""Running a long call: stopping it, sharing its tasks among processes, and resuming it.

- Stop, or Ctrl-C, must end a call with KeyboardInterrupt. Python loses an exception that is raised in a finaliser or in
  a callback from C, so the signal itself is noted.
- Independent tasks go through joblib, so that a Dask cluster can take them unchanged.
- What a call had finished when it was interrupted is kept in memory, so that the same call resumes.
"""

import functools
import signal
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from types import FrameType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mortlab.support.errors import DataError
from mortlab.support.source import fingerprint

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Returned = TypeVar("Returned")


@contextmanager
def noting_interrupts(*, defer: bool) -> Iterator[None]:
    """End a block with KeyboardInterrupt if one came meanwhile. With `defer`, the block is let finish first."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    received: list[FrameType | None] = []

    def note(number: int, frame: FrameType | None) -> None:
        received.append(frame)
        if not defer:
            usual(number, frame)
            received.pop()  # a program's own handler has chosen to go on

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if received:
        usual(signal.SIGINT, received[0])


def stoppable(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Keep a long call from returning as usual after an interruption was lost inside it."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Returned:
        with noting_interrupts(defer=False):
            return function(*arguments, **named)

    return call


def _require_workers(workers: int | None) -> None:
    if workers is not None and (not isinstance(workers, int) or workers == 0):
        raise DataError(f"workers must be a number of processes, or -1 for all cores, not {workers!r}.")


@contextmanager
def one_thread_of_algebra() -> Iterator[None]:
    """Keep linear algebra on one core. On small matrices, NumPy's and SciPy's own threads only wait for each other."""
    import scipy.linalg  # noqa: F401  its library must be loaded before it can be limited
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def thread_count(workers: int | None) -> int:
    """Return how many threads to use: as many as asked for, or one for each core."""
    import joblib

    _require_workers(workers)
    return workers if workers and workers > 0 else int(joblib.cpu_count())


def in_threads(
    function: Callable[[Item], Returned],
    items: Sequence[Item],
    workers: int | None,
    stop: threading.Event | None = None,
) -> Iterator[Returned]:
    """Yield `function(item)` for each item, in order. This gains only where compiled code or NumPy does the work.

    After an interruption or an error, `stop` is set, so that the calls under way can end early.
    """
    with ThreadPoolExecutor(thread_count(workers)) as pool:
        try:
            for future in [pool.submit(function, item) for item in items]:
                # A timeout lets Ctrl-C through on every platform.
                while wait([future], timeout=0.2).not_done:
                    pass
                yield future.result()
        except BaseException:
            if stop:
                stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
            raise


def run_tasks(
    function: Callable[..., Returned], tasks: Sequence[tuple[object, ...]], workers: int | None
) -> Iterator[Returned]:
    """Yield `function(*task)` for each task, in order.

    With `workers=None` the work goes to the joblib backend that the user has chosen. If there is none, it starts here,
    and moves to every core once it proves long enough to repay starting new processes.
    """
    import joblib

    _require_workers(workers)
    backend, configured_jobs = joblib.parallel.get_active_backend()
    is_default_backend = isinstance(backend, joblib.parallel.LokyBackend) and configured_jobs in (None, 1)
    done = 0
    if workers is None and is_default_backend:
        for result in _while_quick(function, tasks):
            done += 1
            yield result
    if done == len(tasks):
        return
    all_cores = -1  # joblib's code for them
    usual_jobs = all_cores if is_default_backend else configured_jobs or all_cores
    mode = "generator" if backend.supports_return_generator else "list"
    calls = (joblib.delayed(function)(*task) for task in tasks[done:])
    yield from joblib.Parallel(workers or usual_jobs, return_as=mode)(calls)


def _while_quick(function: Callable[..., Returned], tasks: Sequence[tuple[object, ...]]) -> Iterator[Returned]:
    worth_new_processes = 6.0  # seconds of remaining work that repay starting them
    for done, task in enumerate(tasks, 1):
        start = time.perf_counter()
        result = function(*task)
        seconds_left = (time.perf_counter() - start) * (len(tasks) - done)
        yield result
        # The first task may include compiling, so its time is no guide.
        if done > 1 and seconds_left > worth_new_processes:
            return


class Work:
    """The results of a call's finished steps, by name."""

    def __init__(self) -> None:
        self.finished: dict[Hashable, Any] = {}

    def once(self, name: Hashable, step: Callable[..., Returned], *arguments: object) -> Returned:
        """Return `step(*arguments)`, and compute it only if this step has not finished before."""
        if name not in self.finished:
            self.finished[name] = step(*arguments)
        result: Returned = self.finished[name]
        return result

    def drawn(
        self, name: Hashable, rng: np.random.Generator, step: Callable[..., Returned], *arguments: object
    ) -> Returned:
        """Do as `once` does, for a step that draws from `rng`. A step that is skipped leaves that as it did before."""
        result, rng.bit_generator.state = self.once(name, lambda: (step(*arguments), rng.bit_generator.state))
        return result

    def tasks(
        self, function: Callable[..., Returned], tasks: Sequence[tuple[object, ...]], workers: int | None
    ) -> Iterator[Returned]:
        """Yield every task's result in order, as `run_tasks` does, and run only those that have not finished."""
        results: list[Returned] = self.once(function.__name__, list)
        yield from tuple(results)
        for result in run_tasks(function, tasks[len(results) :], workers):
            results.append(result)
            yield result


_INTERRUPTED: dict[str, Work] = {}  # by the call's fingerprint, oldest first


@contextmanager
def resumable(*call: object) -> Iterator[Work]:
    """Yield the work that this call had finished before. It is kept again only if the block is interrupted.

    `call` is a name, and then everything that the results depend on.
    """
    # The block advances its generators, so each counts with its state at the start.
    call = tuple(each.bit_generator.state if isinstance(each, np.random.Generator) else each for each in call)
    work = _INTERRUPTED.pop(fingerprint(call), Work()) if _INTERRUPTED else Work()
    try:
        yield work
    except KeyboardInterrupt:
        if work.finished:
            _INTERRUPTED[fingerprint(call)] = work
        most_calls_kept = 8  # chains can be large
        for oldest in list(_INTERRUPTED)[:-most_calls_kept]:
            del _INTERRUPTED[oldest]
        raise

"""Independent tasks through joblib, so that a Dask cluster can take them unchanged."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mortlab.support.errors import DataError

_WORTH_NEW_PROCESSES = 6.0  # seconds of remaining work


def _check(workers: int | None) -> None:
    if workers is not None and (not isinstance(workers, int) or workers == 0):
        raise DataError(f"workers must be a number of processes, or -1 for all cores, not {workers!r}.")


def thread_count(workers: int | None) -> int:
    import joblib

    _check(workers)
    return workers if workers and workers > 0 else int(joblib.cpu_count())


def run_tasks(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], workers: int | None) -> Iterator[Any]:
    """Yield each task's result in order. With `workers=None`, long jobs use every core, or the active backend."""
    import joblib

    _check(workers)
    backend, configured_jobs = joblib.parallel.get_active_backend()
    is_default = isinstance(backend, joblib.parallel.LokyBackend) and configured_jobs in (None, 1)
    done = 0
    if workers is None and is_default:
        for done, task in enumerate(tasks, 1):
            start = time.perf_counter()
            result = function(*task)
            took = time.perf_counter() - start
            yield result
            # The first task may include compiling.
            if done > 1 and took * (len(tasks) - done) > _WORTH_NEW_PROCESSES:
                break
    if done < len(tasks):
        jobs = workers or (-1 if is_default else configured_jobs or -1)
        mode = "generator" if backend.supports_return_generator else "list"
        yield from joblib.Parallel(jobs, return_as=mode)(joblib.delayed(function)(*task) for task in tasks[done:])

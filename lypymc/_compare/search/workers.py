"""Where a search's graphs are scored: in threads, local processes or a Dask cluster.

`score_batch` is the task that any executor runs. `Processes` and `Cluster` are the two executors
that lypymc makes itself. Both make sure that a search ends, and does not hang, when it is
interrupted or loses its workers.
"""

import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from weakref import WeakSet

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from lypymc._compare.search.graph_evidence import GraphScorer
from lypymc._compare.search.search_folder import Score
from lypymc._errors import InputError

# Seconds for which a cluster may be without workers, as while it restarts one.
PATIENCE = 30.0
_SCHEDULER_LOST = "the Dask scheduler is lost"

# Each thread keeps its own scorer from one task to the next.
_this_thread = threading.local()
# The lock guards what the threads of a process share: the filters of warnings, and the next two.
_lock = threading.Lock()
_busy_threads: set[int] = set()
_blas_limit = ExitStack()


def score_batch(pickled_problem: bytes, masks: Iterable[int], method: str) -> list[Score]:
    """Score some graphs. The problem travels by value, so `build` may come from a notebook."""
    problem = cloudpickle.loads(pickled_problem)
    if getattr(_this_thread, "key", None) != problem.key:
        # The parent has shown the model's warnings already.
        with _lock, warnings.catch_warnings(action="ignore"):
            _this_thread.scorer = GraphScorer(problem)
            _this_thread.key = problem.key
    with _one_blas_thread(), np.errstate(all="ignore"):
        return [_this_thread.scorer.score(mask, method) for mask in masks]


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread.

    The limit holds for the whole process, so the first busy thread sets it and the last lifts it.
    """
    with _lock:
        if not _busy_threads:
            _blas_limit.enter_context(threadpool_limits(1))
        _busy_threads.add(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _busy_threads.remove(threading.get_ident())
            if not _busy_threads:
                _blas_limit.close()


class Processes(ProcessPoolExecutor):
    """Local processes that leave Ctrl-C to their parent, and end when it ends."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, multiprocessing.get_context("spawn"), _start_worker)

    def submit[**P, T](self, fn: Callable[P, T], /, *args: P.args, **kw: P.kwargs) -> Future[T]:
        """Submit a task with Ctrl-C blocked.

        A worker that this starts inherits the block, and so hears no Ctrl-C while it imports.
        """
        with ExitStack() as cleanup:
            if hasattr(signal, "pthread_sigmask"):  # Windows has none.
                before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                cleanup.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            return super().submit(fn, *args, **kw)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """End this worker when its parent ends. If that was killed, it would wait for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class Cluster(Executor):
    """A Dask cluster. Without its scheduler or its workers, tasks fail instead of waiting.

    For that, `submit` hands out a future of its own for each of Dask's, which a thread that
    watches the cluster can fail.
    """

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client  # Dask is optional.
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: install lypymc with the extra "dask".'
            ) from None
        try:
            self.client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach the Dask scheduler at --scheduler {address}: {error}"
            ) from None
        self.workers = max(1, sum(self.client.nthreads().values()))
        self._dask_executor = self.client.get_executor(pure=False)
        self._futures = WeakSet[Future]()
        self._closed = threading.Event()
        self._log = logging.getLogger("distributed")
        self._earlier_log_level = self._log.level
        self._log.setLevel(logging.CRITICAL + 1)  # It would log a traceback for each lost task.
        threading.Thread(target=self._watch, daemon=True).start()

    def submit[**P, T](self, fn: Callable[P, T], /, *args: P.args, **kw: P.kwargs) -> Future[T]:
        future: Future[T] = Future()

        def pass_on(task: Future[T]) -> None:
            with suppress(InvalidStateError):  # The watching thread may have failed it already.
                if task.cancelled():
                    future.set_exception(ConnectionError(_SCHEDULER_LOST))
                elif task.exception() is not None:
                    future.set_exception(task.exception())
                else:
                    future.set_result(task.result())

        self._futures.add(future)
        try:
            self._dask_executor.submit(fn, *args, **kw).add_done_callback(pass_on)
        except Exception:
            future.set_exception(ConnectionError(_SCHEDULER_LOST))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()
        with suppress(Exception):
            self.client.close(timeout=5)
        self._log.setLevel(self._earlier_log_level)

    def _watch(self) -> None:
        """Ask for the workers until the shutdown. Once the cluster is lost, fail every task."""
        # A cluster that has had no worker yet may be waiting in a batch system's queue.
        last_had_workers = float("inf")
        failure = None
        while not self._closed.wait(min(1, PATIENCE / 10)):
            try:
                if self.client.sync(self.client.scheduler.ncores, callback_timeout=PATIENCE):
                    last_had_workers = time.monotonic()
                if time.monotonic() - last_had_workers > PATIENCE:
                    failure = "the Dask cluster has no workers left"
            except Exception:  # A client without its scheduler fails in many ways.
                failure = _SCHEDULER_LOST
            if failure:
                for future in list(self._futures):
                    with suppress(InvalidStateError):  # It has finished.
                        future.set_exception(ConnectionError(failure))

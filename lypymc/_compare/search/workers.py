"""Where a search's graphs are scored: in threads, local processes or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from weakref import WeakSet

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from lypymc._compare.search.graph_evidence import Scorer
from lypymc._compare.search.search_folder import Score
from lypymc._errors import InputError

# Seconds for which a cluster may be without workers, as while it restarts one.
PATIENCE = 30.0

_local, _lock = threading.local(), threading.Lock()
_running: set[int] = set()
_limits = ExitStack()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the first thread sets it and the last lifts it."""
    with _lock:
        if not _running:
            _limits.enter_context(threadpool_limits(1))
        _running.add(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _running.remove(threading.get_ident())
            if not _running:
                _limits.close()


def score(packed: bytes, masks: list[int], method: str) -> list[Score]:
    """One task for an executor. The job travels by value, so `build` may come from a notebook."""
    job = cloudpickle.loads(packed)
    if getattr(_local, "key", None) != job.key:
        # The parent has shown the model's warnings. Filters are shared, so threads take turns.
        with _lock, warnings.catch_warnings(action="ignore"):
            _local.scorer, _local.key = Scorer(job), job.key
    with _one_blas_thread(), np.errstate(all="ignore"):
        return [_local.scorer(mask, method) for mask in masks]


def _start_worker() -> None:
    """Ctrl-C is for the parent. A worker whose parent was killed would wait for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Processes(ProcessPoolExecutor):
    def __init__(self, workers: int) -> None:
        super().__init__(workers, multiprocessing.get_context("spawn"), _start_worker)

    def submit[**P, T](self, fn: Callable[P, T], /, *args: P.args, **kw: P.kwargs) -> Future[T]:
        """A worker that this starts inherits the mask, and so hears no Ctrl-C while it imports."""
        with ExitStack() as stack:
            if hasattr(signal, "pthread_sigmask"):
                before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            return super().submit(fn, *args, **kw)


class Cluster(Executor):
    """A Dask cluster. Without its scheduler or its workers, tasks fail instead of waiting."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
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
        self._tasks, self._futures = self.client.get_executor(pure=False), WeakSet[Future]()
        self._closed, self._lost = threading.Event(), ""
        self._log = logging.getLogger("distributed")
        self._level = self._log.level
        self._log.setLevel(logging.CRITICAL + 1)  # It would log a traceback for each lost task.
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        # A cluster that has had no worker yet may be waiting in a batch system's queue.
        staffed = float("inf")
        while not self._closed.wait(min(1, PATIENCE / 10)):
            try:
                answer = self.client.sync(self.client.scheduler.ncores, callback_timeout=PATIENCE)
                staffed = time.monotonic() if answer else staffed
                if time.monotonic() - staffed > PATIENCE:
                    self._lost = "the Dask cluster has no workers left"
            except Exception:  # A client without its scheduler fails in many ways.
                self._lost = "the Dask scheduler is lost"
            for future in list(self._futures) if self._lost else ():
                with suppress(InvalidStateError):
                    future.set_exception(ConnectionError(self._lost))

    def submit[**P, T](self, fn: Callable[P, T], /, *args: P.args, **kw: P.kwargs) -> Future[T]:
        own: Future[T] = Future()

        def relay(task: Future[T]) -> None:
            with suppress(InvalidStateError):
                if task.cancelled():
                    own.set_exception(ConnectionError("the Dask scheduler is lost"))
                elif (error := task.exception()) is not None:
                    own.set_exception(error)
                else:
                    own.set_result(task.result())

        self._futures.add(own)
        try:
            self._tasks.submit(fn, *args, **kw).add_done_callback(relay)
        except Exception:
            own.set_exception(ConnectionError("the Dask scheduler is lost"))
        return own

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()
        with suppress(Exception):
            self.client.close(timeout=5)
        self._log.setLevel(self._level)

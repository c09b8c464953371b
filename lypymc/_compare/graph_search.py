"""Search for the arcs that the data support."""

import hashlib
import json
import multiprocessing
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack
from itertools import batched, combinations, islice
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from lypymc._compare import ledger
from lypymc._compare.results import Search, audit_sample, summarise
from lypymc._compare.scoring import EXACT, SCREEN, Job, Scorer, Subgraph, score
from lypymc._core.graph import Arc, Graph, parents_first, parse_arcs
from lypymc._data.cohort import Cohort
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike, write_text
from lypymc._model.loading import Builder
from lypymc._progress import progress as progress_bar

MAX_CANDIDATES = 20
_AUDIT = 30
_IN_FLIGHT = 256


def _acyclic(graph: Subgraph, mask: int) -> bool:
    try:
        parents_first(Subgraph(graph.levels, graph.arcs, mask))
    except InputError:
        return False
    return True


def _fingerprints(scorer: Scorer) -> dict[str, Any]:
    """The data as observed, and the priors by what they compute, not by how they are written."""
    findings, strata = (x.data for x in scorer.node.inputs[3:])
    rows = np.column_stack([findings, strata]).astype("<i8")
    spec = scorer.node.op.layout.spec
    data = json.dumps([spec.sites, spec.labels]).encode() + rows[np.lexsort(rows.T)].tobytes()
    points = np.sin(np.arange(3 * scorer.program.n_inputs)).reshape(3, -1) + scorer.density.centre
    everything = Subgraph(spec.graph.levels, spec.graph.arcs, 0)
    mask = 0
    for arc in range(len(everything.arcs)):
        mask |= 1 << arc if _acyclic(everything, mask | 1 << arc) else 0
    scorer.use(mask)
    model = scorer.density.logp(points).tolist()
    return {"data": hashlib.sha256(data).hexdigest(), "model": model}


def _leave_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(
    executor: Executor,
    job: bytes,
    book: ledger.Ledger,
    masks: Iterable[int],
    method: str,
    show: bool,
) -> None:
    wanted = list(dict.fromkeys(masks))
    todo = [mask for mask in wanted if (method, mask) not in book.scores]
    size = 1 if method == EXACT else min(64, 1 + len(todo) // 32)
    batches, done = batched(todo, size), 0
    running: set[Future] = set()
    title = "Screening" if method == SCREEN else "Exact evidence"
    with ExitStack() as stack:
        update: Callable[[int], None] = lambda done: None  # noqa: E731
        if show and todo:
            update = stack.enter_context(progress_bar(title, len(todo)))
        stack.callback(lambda: [future.cancel() for future in running])
        while running := running | {
            executor.submit(score, job, list(batch), method)
            for batch in islice(batches, _IN_FLIGHT - len(running))
        }:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                # A cluster reports a lost worker or a missing package in its own types.
                if not isinstance(error := future.exception(), InputError | None):
                    raise BrokenExecutor(f"{type(error).__name__}: {error}") from error
                book.add(rows := future.result())
                update(done := done + len(rows))


def search(
    build: Builder,
    cohort: Cohort,
    graph: Graph | None = None,
    *,
    out: PathLike,
    candidates: str | Iterable[str | Arc] | None = None,
    greedy: bool = False,
    exact: int = 100,
    seed: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    max_hours: float = 24,
    progress: bool = True,
) -> Search:
    """Score graphs by their evidence, saving each result as it arrives.

    Every graph gets a quick screen. The best then get the exact evidence, and so do 30 chosen at
    random, which measure the screen's error. The same call again resumes a search.

    Args:
        build: A function `build(cohort, graph)`, such as `unilateral_model`. An arc's prior must
            not depend on which other arcs there are.
        cohort: The patients.
        graph: The levels, and the arcs that every graph has. By default the paper's levels and
            no arcs.
        out: The search's folder.
        candidates: The arcs that a graph may or may not have. By default all that follow the
            order of the levels. Graphs with a cycle are skipped.
        greedy: Instead of trying every graph, add, drop or swap one arc while that helps.
        exact: How many of the best graphs get the exact evidence.
        seed: The same seed gives the same result. By default that of the folder, or a new one.
        executor: Where to work, such as a Dask client's `get_executor()`. By default local
            processes, for which a script needs `if __name__ == "__main__":`.
        workers: The number of local processes, by default one per core; with `executor`, the
            number that the estimate of the time assumes.
        max_hours: Refuse a search that would take longer.
        progress: Show progress on standard error.
    """
    graph = graph or Graph(arcs="")
    listed = combinations(graph.levels, 2) if candidates is None else candidates
    optional = [arc for arc in parse_arcs(listed, graph.levels) if arc not in graph.arcs]
    if loops := ["-".join(arc) for arc in optional if arc[0] == arc[1]]:
        raise InputError(f"The candidate {listing(loops)} is a cycle. Remove it.")
    if exact < 0:
        raise InputError(f"exact must be 0 or more, not {exact}.")
    too_many = "Name fewer candidate arcs (--candidates), or search greedily (--greedy)."
    if len(optional) > MAX_CANDIDATES and not greedy:
        raise InputError(
            f"{len(optional)} candidate arcs make {2 ** len(optional):,} graphs, and the limit is "
            f"{2**MAX_CANDIDATES:,}. {too_many}"
        )
    base, bits = (
        2 ** len(graph.arcs) - 1,
        [1 << (len(graph.arcs) + i) for i in range(len(optional))],
    )
    whole = Subgraph(graph.levels, (*graph.arcs, *optional), base)
    stored = ledger.read_settings(out) if Path(out, ledger.SETTINGS).exists() else {}
    seed = stored.get("seed", secrets.randbits(32)) if seed is None else seed
    job = Job(secrets.token_hex(), build, cohort, whole, seed)
    scorer, workers = Scorer(job), workers or os.cpu_count() or 1
    settings = _fingerprints(scorer) | {
        "levels": list(graph.levels),
        "fixed": graph.coords["arc"],
        "candidates": ["-".join(arc) for arc in optional],
        "greedy": greedy,
        "audit": _AUDIT,
        "seed": seed,
    }
    start = time.perf_counter()
    scorer(base, SCREEN)
    n_graphs = len(bits) ** 3 if greedy else 2 ** len(bits)
    # An exact evidence costs about as much as 30 screens.
    hours = (
        (time.perf_counter() - start)
        * (n_graphs + 30 * min(n_graphs, exact + _AUDIT))
        / workers
        / 3600
    )
    if hours > max_hours:
        raise InputError(
            f"This search would take about {hours:.2g} hours. {too_many} Or raise --max-hours."
        )

    with ledger.open_ledger(out, settings) as book, ExitStack() as stack:
        if executor is None:
            executor = ProcessPoolExecutor(
                workers, multiprocessing.get_context("spawn"), _leave_with_parent
            )
            stack.callback(executor.shutdown, cancel_futures=True)
        packed = cloudpickle.dumps(job)

        def screened(masks: Iterable[int]) -> list[int]:
            """The graphs without a cycle, best first."""
            valid = [mask for mask in sorted(set(masks)) if _acyclic(whole, mask)]
            _run(executor, packed, book, valid, SCREEN, progress)
            return sorted(valid, key=lambda mask: -book.scores[SCREEN, mask]["log_evidence"])

        try:
            ranked = screened(
                [base] if greedy else (base | i << len(graph.arcs) for i in range(n_graphs))
            )
            best = None
            while greedy and ranked[0] != best:
                best = ranked[0]
                swaps = [best ^ a ^ b for a in bits if best & a for b in bits if not best & b]
                ranked = screened([*ranked, *(best ^ bit for bit in bits), *swaps])
            _run(
                executor,
                packed,
                book,
                [*ranked[:exact], *audit_sample(ranked, _AUDIT, seed)],
                EXACT,
                progress,
            )
        except (BrokenExecutor, CancelledError) as error:
            raise InputError(
                f"A worker failed ({error}). The results so far are in {out}: run the same "
                'search again to resume. A script must call it under `if __name__ == "__main__":`.'
            ) from error
        write_text(
            Path(out, ledger.SETTINGS),
            json.dumps(ledger.read_settings(out) | {"complete": True}, indent=1),
        )
    result = summarise(settings, book.scores, True)
    if doubtful := result.graphs["doubtful"].sum():
        warn(
            f"The exact evidence of {doubtful} graphs failed a diagnostic. They are marked "
            "doubtful."
        )
    return result

"""Search for the arcs that the data support."""

import hashlib
import json
import math
import secrets
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import ExitStack
from itertools import batched, combinations, islice
from pathlib import Path

import cloudpickle
import numpy as np

from lypymc._compare.search import search_folder
from lypymc._compare.search.graph_evidence import Job, Scorer
from lypymc._compare.search.search_folder import EXACT, SCREEN
from lypymc._compare.search.search_results import Search, audit_sample, summarise
from lypymc._compare.search.workers import Processes, score
from lypymc._cores import usable_cores
from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.graph import Arc, Candidates, Graph, parents_first, parse_arcs
from lypymc._errors import InputError, listing, reason, warn
from lypymc._files import PathLike, write_text
from lypymc._model.loading import Builder
from lypymc._ops.distribution import Observation
from lypymc._progress import progress as progress_bar

MAX_CANDIDATES = 20
_AUDIT = 30
# A model's fingerprint takes the parameters in this order or as declared. So a search resumes
# whether a model spells the paper's priors out or calls `paper_spread`.
_PAPER_ORDER = (
    "b_ipsi",
    "b_contra",
    "b_crossed",
    "t",
    "t_contra",
    "alpha",
    "p_early",
    "p_adv",
    "p_eps",
)
_IN_FLIGHT = 256


def _acyclic(graph: Candidates, mask: int) -> bool:
    try:
        parents_first(Candidates(graph.levels, graph.arcs, mask))
    except InputError:
        return False
    return True


def _data_fingerprint(seen: Observation) -> str:
    rows, process = np.column_stack([seen.findings, seen.strata]).astype("<i8"), seen.layout.process
    data = json.dumps([process.sites, process.labels]).encode() + rows[np.lexsort(rows.T)].tobytes()
    return hashlib.sha256(data).hexdigest()


def _model_fingerprint(scorer: Scorer, first: Sequence[str] = ()) -> list[float]:
    """The priors by what they compute, with the parameters as declared but for those `first`."""
    graph, density, mask = scorer.job.graph, scorer.density, 0
    for arc in range(len(graph.arcs)):
        mask |= 1 << arc if _acyclic(graph, mask | 1 << arc) else 0
    scorer.use(mask)
    ranks = [
        first.index(rv.name) if rv.name in first else len(first) for rv in density.model.free_RVs
    ]
    order = np.argsort(np.repeat(ranks, [math.prod(s) for s in density.shapes]), kind="stable")
    shifts = np.sin(np.arange(3 * len(order))).reshape(3, -1)[:, np.argsort(order)]
    return density.logp(shifts + density.centre).tolist()


def _run(
    executor: Executor,
    job: bytes,
    book: search_folder.Ledger,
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
        update = stack.enter_context(progress_bar(title, len(todo), show=show and bool(todo)))
        stack.callback(lambda: [future.cancel() for future in running])
        while running := running | {
            executor.submit(score, job, list(batch), method)
            for batch in islice(batches, _IN_FLIGHT - len(running))
        }:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                # A cluster reports a lost worker or a missing package in its own types.
                if not isinstance(error := future.exception(), InputError | None):
                    raise BrokenExecutor(reason(error)) from error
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
    whole = Candidates(graph.levels, (*graph.arcs, *optional), base)
    started = Path(out, search_folder.SETTINGS).exists()
    stored = search_folder.read_settings(out) if started else None
    if seed is None:
        seed = stored["seed"] if stored else secrets.randbits(32)
    job = Job(secrets.token_hex(), build, cohort, whole, seed)
    scorer, workers = Scorer(job), workers or usable_cores()
    for doubt in scorer.doubts:
        warn(doubt)
    model = _model_fingerprint(scorer, _PAPER_ORDER)
    if stored and not search_folder.same(stored.get("model"), model):
        model = _model_fingerprint(scorer)
    settings: search_folder.Settings = {
        "data": _data_fingerprint(scorer.seen),
        "model": model,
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

    with search_folder.open_ledger(out, settings) as book, ExitStack() as stack:
        if executor is None:
            executor = Processes(workers)
            stack.callback(executor.shutdown, cancel_futures=True)
        packed = cloudpickle.dumps(job)
        kept = f"The results so far are in {out}: run the same search again to resume."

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
            guard = ' A script must call it under `if __name__ == "__main__":`.'
            raise InputError(
                f"A worker failed ({error}). {kept}{guard * isinstance(executor, Processes)}"
            ) from error
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(kept)
            raise
        write_text(
            Path(out, search_folder.SETTINGS),
            json.dumps({**search_folder.read_settings(out), "complete": True}, indent=1),
        )
    result = summarise(settings, book.scores, True)
    if doubtful := result.graphs["doubtful"].sum():
        warn(
            f"The exact evidence of {doubtful} graphs failed a diagnostic. They are marked "
            "doubtful."
        )
    return result

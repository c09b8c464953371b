"""Search for the arcs that the data support.

`search` defines the problem, opens the folder, and hands the graphs to a `_Dispatcher`: all of
them for a quick screen, and then the best for the exact evidence. A graph is named by its mask, an
integer with one bit for each arc. The fixed arcs have the lowest bits.
"""

import secrets
import time
from collections.abc import Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import batched, combinations, islice, product
from pathlib import Path

import cloudpickle

from lypymc._compare.search.fingerprints import data_fingerprint, model_fingerprint
from lypymc._compare.search.graph_evidence import GraphScorer, SearchProblem, is_acyclic
from lypymc._compare.search.search_folder import (
    DEFINITION,
    EXACT,
    SCREEN,
    Ledger,
    SearchDefinition,
    open_ledger,
    read_definition,
)
from lypymc._compare.search.search_results import Search, audit_sample, summarise
from lypymc._compare.search.workers import Processes, score_batch
from lypymc._cores import usable_cores
from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.graph import Arc, Candidates, Graph, parse_arcs
from lypymc._errors import InputError, listing, reason, warn
from lypymc._files import PathLike
from lypymc._model.loading import Builder
from lypymc._progress import progress as progress_bar

MAX_CANDIDATES = 20
# This many graphs, chosen at random, get the exact evidence to measure the screen's error.
_AUDIT_SIZE = 30
# An exact evidence costs about as much as this many screens.
_COST_OF_EXACT = 30
# An executor holds at most this many tasks at a time.
_MAX_TASKS = 256
_SEARCH_LESS = "Name fewer candidate arcs (--candidates), or search greedily (--greedy)."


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
        workers: The number of local processes, by default one per core. With `executor`, it is
            only the number that the estimate of the time assumes.
        max_hours: Refuse a search that would take longer.
        progress: Show progress on standard error.

    Returns:
        The evidence and the posterior probability of each graph, and the probability of each arc.

    Examples:
        Level III is involved just where level II is, so the graph with the arc wins. A search this
        small is done sooner in a thread than in new processes.

        >>> from concurrent.futures import ThreadPoolExecutor
        >>> involved = [True, False] * 20
        >>> table = pd.DataFrame({"t_category": 2, "CT_ipsi_II": involved, "CT_ipsi_III": involved})
        >>> graph = lp.Graph(levels="II,III", arcs="")
        >>> with ThreadPoolExecutor(1) as pool:
        ...     result = lp.search(lp.unilateral_model, lp.read_cohort(table), graph,
        ...                        out="arcs", executor=pool, progress=False)
        >>> result.graphs["arcs"].tolist()
        ['II-III', '']
    """
    graph = graph or Graph(arcs="")
    optional = _optional_arcs(graph, candidates, greedy)
    if exact < 0:
        raise InputError(f"exact must be 0 or more, not {exact}.")
    workers = workers or usable_cores()
    stored = read_definition(out) if Path(out, DEFINITION).exists() else None
    if seed is None:
        seed = stored["seed"] if stored else secrets.randbits(32)

    # A graph is an integer with a bit for each arc. The lowest bits are the arcs that all have.
    n_fixed = len(graph.arcs)
    fixed_mask = 2**n_fixed - 1
    all_arcs = Candidates(graph.levels, (*graph.arcs, *optional), fixed_mask, graph.across)
    problem = SearchProblem(secrets.token_hex(), build, cohort, all_arcs, seed)
    scorer = GraphScorer(problem)
    for doubt in scorer.doubts:
        warn(doubt)
    definition = SearchDefinition(
        data=data_fingerprint(scorer.observation),
        model=model_fingerprint(scorer, stored),
        levels=list(graph.levels),
        fixed=graph.coords["arc"],
        candidates=["-".join(arc) for arc in optional],
        greedy=greedy,
        audit=_AUDIT_SIZE,
        seed=seed,
    )

    # A greedy search takes about one step for each arc, and tries the swap of each pair in a step.
    n_graphs = len(optional) ** 3 if greedy else 2 ** len(optional)
    hours = _hours_of_work(scorer, fixed_mask, n_graphs, exact) / workers
    if hours > max_hours:
        raise InputError(
            f"This search would take about {hours:.2g} hours. {_SEARCH_LESS} Or raise --max-hours."
        )

    how_to_resume = f"The results so far are in {out}: run the same search again to resume."
    with open_ledger(out, definition) as ledger, ExitStack() as cleanup:
        if executor is None:
            executor = Processes(workers)
            cleanup.callback(executor.shutdown, cancel_futures=True)
        dispatcher = _Dispatcher(executor, cloudpickle.dumps(problem), all_arcs, ledger, progress)
        try:
            if greedy:
                bits = [1 << arc for arc in range(n_fixed, len(all_arcs.arcs))]
                ranked = _climb(dispatcher, fixed_mask, bits)
            else:
                ranked = dispatcher.screen(fixed_mask | i << n_fixed for i in range(n_graphs))
            dispatcher.score([*ranked[:exact], *audit_sample(ranked, _AUDIT_SIZE, seed)], EXACT)
        except (BrokenExecutor, CancelledError) as error:
            message = f"A worker failed ({error}). {how_to_resume}"
            if isinstance(executor, Processes):
                message += ' A script must call it under `if __name__ == "__main__":`.'
            raise InputError(message) from error
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(how_to_resume)
            raise
        ledger.mark_complete()

    result = summarise(definition, ledger.scores, complete=True)
    if n_doubtful := result.graphs["doubtful"].sum():
        warn(
            f"The exact evidence of {n_doubtful} graphs failed a diagnostic. They are marked "
            "doubtful."
        )
    return result


def _optional_arcs(
    graph: Graph, candidates: str | Iterable[str | Arc] | None, greedy: bool
) -> list[Arc]:
    """Read the candidates, without those that every graph has, and refuse too many."""
    listed = combinations(graph.levels, 2) if candidates is None else candidates
    arcs = [arc for arc in parse_arcs(listed, graph.levels) if arc not in graph.arcs]
    if loops := [f"{parent}-{child}" for parent, child in arcs if parent == child]:
        raise InputError(f"The candidate {listing(loops)} is a cycle. Remove it.")
    if len(arcs) > MAX_CANDIDATES and not greedy:
        raise InputError(
            f"{len(arcs)} candidate arcs make {2 ** len(arcs):,} graphs, and the limit is "
            f"{2**MAX_CANDIDATES:,}. {_SEARCH_LESS}"
        )
    return arcs


def _hours_of_work(scorer: GraphScorer, mask: int, n_graphs: int, n_best: int) -> float:
    """Estimate how long one worker would need, from the time that one screen takes."""
    start = time.perf_counter()
    scorer.score(mask, SCREEN)
    seconds = time.perf_counter() - start
    n_exact = min(n_graphs, n_best + _AUDIT_SIZE)
    return seconds * (n_graphs + _COST_OF_EXACT * n_exact) / 3600


@dataclass(frozen=True)
class _Dispatcher:
    """Sends graphs to the workers, and writes their scores into the ledger."""

    executor: Executor
    pickled_problem: bytes
    all_arcs: Candidates
    ledger: Ledger
    show_progress: bool

    def screen(self, masks: Iterable[int]) -> list[int]:
        """Screen the graphs that have no cycle, and give them with the best first."""
        valid = [mask for mask in sorted(set(masks)) if is_acyclic(self.all_arcs, mask)]
        self.score(valid, SCREEN)
        return sorted(valid, key=lambda mask: -self.ledger.scores[SCREEN, mask]["log_evidence"])

    def score(self, masks: Iterable[int], method: str) -> None:
        """Score those of the graphs that the ledger lacks, and wait for all of them."""
        todo = [mask for mask in dict.fromkeys(masks) if (method, mask) not in self.ledger.scores]
        if not todo:
            return
        if method == EXACT:
            title = "Exact evidence"
            batches = batched(todo, 1)
        else:
            title = "Screening"
            batches = batched(todo, min(64, 1 + len(todo) // 32))

        running: set[Future] = set()
        n_done = 0
        with progress_bar(title, len(todo), show=self.show_progress) as show_done:
            try:
                while n_done < len(todo):
                    for batch in islice(batches, _MAX_TASKS - len(running)):
                        task = self.executor.submit(
                            score_batch, self.pickled_problem, batch, method
                        )
                        running.add(task)
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    n_done += self._save(finished)
                    show_done(n_done)
            finally:
                for task in running:
                    task.cancel()

    def _save(self, tasks: Iterable[Future]) -> int:
        """Save and count the scores of finished tasks. A failed one is raised after the others."""
        n_scores = 0
        for task in sorted(tasks, key=lambda task: task.exception() is not None):
            error = task.exception()
            # A cluster reports a lost worker or a missing package in its own types.
            if error is not None and not isinstance(error, InputError):
                raise BrokenExecutor(reason(error)) from error
            self.ledger.add(task.result())
            n_scores += len(task.result())
        return n_scores


def _climb(dispatcher: _Dispatcher, start: int, bits: list[int]) -> list[int]:
    """Add, drop or swap one arc while that helps, and give all visited graphs, the best first.

    `bits` has the mask of each candidate arc by itself.
    """
    ranked = dispatcher.screen([start])
    best = None
    while ranked[0] != best:
        best = ranked[0]
        present = [bit for bit in bits if best & bit]
        absent = [bit for bit in bits if not best & bit]
        added_or_dropped = [best ^ bit for bit in bits]
        swapped = [best - old + new for old, new in product(present, absent)]
        ranked = dispatcher.screen([*ranked, *added_or_dropped, *swapped])
    return ranked

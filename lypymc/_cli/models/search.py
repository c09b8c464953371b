"""The command `search`, which compares graphs by their evidence.

Imports inside the command save start-up time.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result, save_figure
from lypymc._cli.overwriting import check_new_file


@click.command()
@options.tables_options
@options.model_option()
@options.levels_option
@click.option(
    "--arcs", default="", metavar="II-III", help="Arcs that every graph has. By default none."
)
@options.across_option
@click.option(
    "--candidates",
    metavar="I-II,II-I",
    help="Arcs to try. By default all that follow the order of the levels.",
)
@click.option(
    "--greedy", is_flag=True, help="Climb one arc at a time instead of trying every graph."
)
@click.option(
    "--exact",
    type=click.IntRange(0),
    default=100,
    show_default=True,
    help="How many of the best get the exact evidence.",
)
@options.seed_option
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Local processes. By default one per core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead.")
@click.option(
    "--max-hours",
    type=options.Between(0, 1e6),
    default=24,
    show_default=True,
    help="Refuse a longer search.",
)
@click.option(
    "--out", required=True, metavar="DIR", help="The search's folder. Run again to resume."
)
@options.json_option
@prints_result
def search(
    tables: options.Tables,
    model: str,
    levels: str | None,
    arcs: str,
    across: str | None,
    scheduler: str | None,
    out: str,
    **search_settings: Any,
) -> Printout:
    """Score candidate graphs, and give each arc's posterior probability."""
    from lypymc._compare.search.search_folder import DEFINITION
    from lypymc._compare.search.workers import Cluster

    if not Path(out, DEFINITION).exists():
        # The folder is not yet a search's, so files of these names would be the user's.
        for name in ("graphs.csv", "arcs.csv", "arcs.png"):
            check_new_file(Path(out, name))
    graph = options.make_graph(levels, arcs, across)
    cohort = tables.read()
    with ExitStack() as stack:
        if scheduler:
            cluster = stack.enter_context(Cluster(scheduler))
            search_settings |= {"executor": cluster, "workers": cluster.workers}
        result = lp.search(lp.load_model(model), cohort, graph, out=out, **search_settings)

    lp.write_csv(result.graphs, Path(out, "graphs.csv"))
    lp.write_csv(result.arcs.to_frame(), Path(out, "arcs.csv"))
    save_figure(lambda: lp.plots.arcs(result), Path(out, "arcs.png"))

    best = result.graphs.head(10)
    printed = best.drop(columns=["screen", "doubtful"]).replace({"arcs": {"": "none"}})
    scope = " among the graphs visited" if search_settings["greedy"] else ""
    error = result.screen_error
    lines = [
        f"The best of {len(result.graphs)} graphs:",
        printed.to_string(index=False, float_format="{:.3f}".format),
        f"\nProbability of each arc{scope}:",
        result.arcs.rename_axis(None).to_string(float_format="{:.3f}".format),
        f"\nOn {error['n']} random graphs the screen is off by {error['rms']:.2f} (root mean "
        f"square), at most {error['max']:.2f}.",
        f"Wrote graphs.csv, arcs.csv and arcs.png to {out}.",
    ]
    summary = {
        "graphs": len(result.graphs),
        "best": best.to_dict("records"),
        "arcs": result.arcs.to_dict(),
        "screen_error": error,
    }
    return Printout("\n".join(lines), summary)

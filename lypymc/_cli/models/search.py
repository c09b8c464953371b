"""Commands that compare models and graphs."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._errors import InputError


def _save_figure(draw: Callable[[], Any], path: str | Path) -> None:
    import matplotlib
    import numpy as np

    from lypymc._files import replacing

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    figure = np.ravel(draw())[0].figure
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)
    plt.close(figure)


@click.command()
@click.argument("fits", nargs=-1, required=True, metavar="FIT.nc...")
@click.option("--out", metavar="FILE.csv", help="Also write the table.")
@click.option("--plot", metavar="FILE.png", help="Also draw it, as .png, .pdf or .svg.")
@options.json_option
@reporting
def compare(fits: tuple[str, ...], out: str | None, plot: str | None) -> Result:
    """Rank fits of the same data by evidence and by leave-one-out prediction."""
    import lypymc as lp

    if plot and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {plot} must end in .png, .pdf or .svg.")
    for path in filter(None, (out, plot)):
        options.check_output(path, fits)
    table = lp.compare(fits)
    if out:
        lp.write_csv(table, out)
    if plot:
        _save_figure(lambda: lp.plots.comparison(table), plot)
    shown = table[
        [
            "log_evidence",
            "se",
            "log_bayes_factor",
            "probability",
            "elpd_loo",
            "elpd_diff",
            "elpd_diff_se",
        ]
    ]
    text = shown.rename_axis(None).to_string(
        float_format="{:.2f}".format, formatters={"probability": "{:.3f}".format}
    )
    return Result(text, {"models": table.reset_index().to_dict("records")})


def _dask(address: str, stack: ExitStack) -> tuple[Any, int]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: install lypymc with the extra "dask".') from None
    try:
        client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach the Dask scheduler at --scheduler {address}: {error}"
        ) from None
    return client.get_executor(pure=False), max(1, sum(client.nthreads().values()))


@click.command()
@options.tables_options
@options.model_option()
@options.levels_option
@click.option(
    "--arcs", default="", metavar="II-III", help="Arcs that every graph has. By default none."
)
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
@reporting
def search(
    tables: options.Tables,
    model: str,
    levels: str | None,
    arcs: str,
    scheduler: str | None,
    out: str,
    **settings: Any,
) -> Result:
    """Score candidate graphs, and give each arc's posterior probability."""
    import lypymc as lp

    graph, cohort = options.make_graph(levels, arcs), tables.read()
    with ExitStack() as stack:
        if scheduler:
            settings["executor"], settings["workers"] = _dask(scheduler, stack)
        result = lp.search(lp.load_model(model), cohort, graph, out=out, **settings)
    lp.write_csv(result.graphs, Path(out, "graphs.csv"))
    lp.write_csv(result.arcs.to_frame(), Path(out, "arcs.csv"))
    _save_figure(lambda: lp.plots.arcs(result), Path(out, "arcs.png"))
    best, error = result.graphs.head(10), result.screen_error
    scope = " among the graphs visited" if settings["greedy"] else ""
    lines = [
        f"The best of {len(result.graphs)} graphs:",
        best.drop(columns=["screen", "doubtful"])
        .replace({"arcs": {"": "none"}})
        .to_string(index=False, float_format="{:.3f}".format),
        f"\nProbability of each arc{scope}:",
        result.arcs.rename_axis(None).to_string(float_format="{:.3f}".format),
        f"\nOn {error['n']} random graphs the screen is off by {error['rms']:.2f} (root mean "
        f"square), at most {error['max']:.2f}.",
        f"Wrote graphs.csv, arcs.csv and arcs.png to {out}.",
    ]
    record = {
        "graphs": len(result.graphs),
        "best": best.to_dict("records"),
        "arcs": result.arcs.to_dict(),
    }
    return Result("\n".join(lines), record | {"screen_error": error})

"""The command `compare`."""

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting, save_figure
from lypymc._cli.overwriting import check_output, overwrite_option


@click.command()
@click.argument("fits", nargs=-1, required=True, metavar="FIT.nc...")
@click.option("--out", metavar="FILE.csv", help="Also write the table.")
@click.option("--plot", metavar="FILE.png", help="Also draw it, as .png, .pdf or .svg.")
@overwrite_option
@options.json_option
@reporting
def compare(fits: tuple[str, ...], out: str | None, plot: str | None) -> Result:
    """Rank fits of the same data by evidence and by leave-one-out prediction."""
    import lypymc as lp

    for path, kind in ((out, "comparison"), (plot, "figure")):
        if path:
            check_output(path, kind, fits)
    table = lp.compare(fits)
    if out:
        lp.write_csv(table, out)
    if plot:
        save_figure(lambda: lp.plots.comparison(table), plot)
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

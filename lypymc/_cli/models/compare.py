"""The command `compare`, which ranks saved fits."""

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result, save_figure
from lypymc._cli.overwriting import Kind, check_output, overwrite_option, write_receipt

_PRINTED_COLUMNS = [
    "log_evidence",
    "se",
    "log_bayes_factor",
    "probability",
    "elpd_loo",
    "elpd_diff",
    "elpd_diff_se",
]


@click.command()
@click.argument("fits", nargs=-1, required=True, metavar="FIT.nc...")
@click.option("--out", metavar="FILE.csv", help="Also write the table.")
@click.option("--plot", metavar="FILE.png", help="Also draw it, as .png, .pdf or .svg.")
@overwrite_option
@options.json_option
@prints_result
def compare(fits: tuple[str, ...], out: str | None, plot: str | None) -> Printout:
    """Rank fits of the same data by evidence and by leave-one-out prediction."""
    if out:
        check_output(out, Kind.COMPARISON, fits)
    if plot:
        check_output(plot, Kind.FIGURE, fits)
    table = lp.compare(fits)
    if out:
        lp.write_csv(table, out)
        write_receipt(out, Kind.COMPARISON)
    if plot:
        save_figure(lambda: lp.plots.comparison(table), plot)
        write_receipt(plot, Kind.FIGURE)
    printed = table[_PRINTED_COLUMNS].rename_axis(None)
    text = printed.to_string(
        float_format="{:.2f}".format, formatters={"probability": "{:.3f}".format}
    )
    return Printout(text, {"models": table.reset_index().to_dict("records")})

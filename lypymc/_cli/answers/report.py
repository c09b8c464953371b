"""The command `report`."""

import click

from lypymc._cli import options
from lypymc._cli.answers.source import Source, min_patients_option, source_options
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option
from lypymc._errors import InputError


class _UnlessNamed(click.Argument):
    """Required, unless an option names the fit."""

    def value_is_missing(self, value: object) -> bool:
        named = click.get_current_context().params
        given = any(isinstance(named.get(name), str) for name in ("path", "shipped"))
        return super().value_is_missing(value) and not given


@click.command()
@click.argument("fit", metavar="FIT.nc", cls=_UnlessNamed)
@source_options
@click.option("--out", required=True, metavar="REPORT.html", help="Where to write the page.")
@options.threshold_option
@min_patients_option
@overwrite_option
@reporting
def report(
    fit: str | None, source: Source, out: str, threshold: float, min_patients: int
) -> Result:
    """Write one self-contained HTML page about a fit, with a calculator of risks and volumes."""
    import lypymc as lp

    if sum(name is not None for name in (fit, source.path, source.shipped)) > 1:
        raise InputError("Give one fit: a file, --fit or --shipped.")
    path = fit or source.path
    check_output(out, "page", [path])
    whole = path or lp.shipped_fit(str(source.shipped))
    chosen = whole if source.part is None else lp.part(whole, source.part)
    lp.write_report(chosen, out, threshold=threshold, min_patients=min_patients)
    return Result(f"Wrote {out}.")

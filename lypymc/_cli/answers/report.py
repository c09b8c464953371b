"""The command `report`, which writes a page about a fit."""

import click

import lypymc as lp
from lypymc._cli.answers import answer_options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option
from lypymc._errors import InputError


class _FitArgument(click.Argument):
    """An argument that is required unless --fit or --shipped names the fit."""

    def value_is_missing(self, value: object) -> bool:
        parsed = click.get_current_context().params
        if isinstance(parsed.get("path"), str) or isinstance(parsed.get("shipped"), str):
            return False
        return super().value_is_missing(value)


@click.command()
@click.argument("fit", metavar="FIT.nc", cls=_FitArgument)
@answer_options.fit_options
@click.option("--out", required=True, metavar="REPORT.html", help="Where to write the page.")
@answer_options.threshold_option
@answer_options.min_patients_option
@overwrite_option
@prints_result
def report(
    fit: str | None,
    fit_choice: answer_options.FitChoice,
    out: str,
    threshold: float,
    min_patients: int,
) -> Printout:
    """Write one self-contained HTML page about a fit, with a calculator of risks and volumes."""
    if sum(name is not None for name in (fit, fit_choice.path, fit_choice.shipped)) > 1:
        raise InputError("Give one fit: a file, --fit or --shipped.")
    path = fit or fit_choice.path
    check_output(out, Kind.PAGE, [path])
    whole_fit = path or lp.shipped_fit(str(fit_choice.shipped))
    reported = whole_fit if fit_choice.part is None else lp.part(whole_fit, fit_choice.part)
    lp.write_report(reported, out, threshold=threshold, min_patients=min_patients)
    return Printout(f"Wrote {out}.")

"""The command `share`, which copies a fit without its patients."""

import click

import lypymc as lp
from lypymc._cli.answers.answer_options import min_patients_option
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option


@click.command()
@click.argument("fit", metavar="FIT.nc")
@click.option("--out", required=True, metavar="SHARED.nc", help="Where to write the copy.")
@min_patients_option
@overwrite_option
@prints_result
def share(fit: str, out: str, min_patients: int) -> Printout:
    """Save a fit without its patients, to send it to another hospital."""
    check_output(out, Kind.FIT, [fit])
    lp.save_fit(lp.without_patients(fit, min_patients=min_patients), out)
    return Printout(
        f"Wrote {out}, without patients and without labels of fewer than {min_patients}."
    )

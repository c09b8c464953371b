"""The command `share`."""

import click

from lypymc._cli.answers.source import min_patients_option
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option


@click.command()
@click.argument("fit", metavar="FIT.nc")
@click.option("--out", required=True, metavar="SHARED.nc", help="Where to write the copy.")
@min_patients_option
@overwrite_option
@reporting
def share(fit: str, out: str, min_patients: int) -> Result:
    """Save a fit without its patients, to send it to another hospital."""
    import lypymc as lp

    check_output(out, "fit", [fit])
    lp.save_fit(lp.without_patients(fit, min_patients=min_patients), out)
    return Result(f"Wrote {out}, without patients and without labels of fewer than {min_patients}.")

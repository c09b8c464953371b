"""The command `demo`."""

import click

from lypymc._cli.models.fit import describe, run_fit
from lypymc._cli.output import RESEARCH_ONLY, Result, note, reporting
from lypymc._cli.overwriting import check_output, overwrite_option

_DEMO_PATIENTS = 800


@click.command()
@click.option(
    "--out", default="lypymc-demo", show_default=True, metavar="DIR", help="Where to write."
)
@overwrite_option
@reporting
def demo(out: str) -> Result:
    """Simulate a cohort, fit it, and compare with the truth. Needs no network."""
    import numpy as np
    import pandas as pd

    import lypymc as lp
    from lypymc._data.cohorts.csv_writer import template
    from lypymc._files import make_folder
    from lypymc._fits.parameter_files import PUBLISHED_MEANS

    folder = make_folder(out)
    check_output(folder / "simulated.csv", "flat table of `data --out`")
    check_output(folder / "fit.nc", "fit")
    check_output(folder / "report.html", "page")
    note(f"Simulating {_DEMO_PATIENTS} patients from the published means of Ludwig et al.")
    columns = template(lp.Graph(), ["pathology"]).columns
    blank = pd.DataFrame(False, range(_DEMO_PATIENTS), columns).drop(columns="subsite")
    index = np.arange(_DEMO_PATIENTS)
    patients = lp.read_cohort(
        blank.assign(id=index + 1, hospital="simulated", t_category=index % 4 + 1)
    )
    cohort = lp.simulate_cohort(lp.midline_model(patients), PUBLISHED_MEANS, seed=1)
    about = {"model": "midline", "tables": "a simulated cohort"}
    tree, diagnosis = run_fit(lp.midline_model(cohort), about, seed=1)
    truth = pd.json_normalize(dict(PUBLISHED_MEANS)).iloc[0]
    names = diagnosis.table.index.str.replace("[", ".").str.rstrip("]")
    diagnosis.table.insert(0, "truth", truth[names].to_numpy())
    cohort.to_csv(folder / "simulated.csv")
    lp.save_fit(tree, folder / "fit.nc")
    lp.write_report(folder / "fit.nc", folder / "report.html")
    return Result(
        f"These {len(cohort)} patients are simulated, not real.\n\n{describe(tree, diagnosis)}\n"
        f"Wrote simulated.csv, fit.nc and report.html to {folder}.\n{RESEARCH_ONLY}"
    )

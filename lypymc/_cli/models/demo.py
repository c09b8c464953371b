"""The command `demo`, which fits the paper's model to patients simulated from it.

Imports inside functions save start-up time.
"""

import click

import lypymc as lp
from lypymc._cli.models.fit import describe_fit, sample_model
from lypymc._cli.output import RESEARCH_ONLY, Printout, note, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option, write_receipt
from lypymc._files import make_folder

_N_PATIENTS = 800


@click.command()
@click.option(
    "--out", default="lypymc-demo", show_default=True, metavar="DIR", help="Where to write."
)
@overwrite_option
@prints_result
def demo(out: str) -> Printout:
    """Simulate a cohort, fit it, and compare with the truth. Needs no network."""
    import pandas as pd

    from lypymc._fits.parameter_files import PUBLISHED_MEANS

    folder = make_folder(out)
    table_path = folder / "simulated.csv"
    fit_path = folder / "fit.nc"
    page_path = folder / "report.html"
    check_output(table_path, Kind.PATIENTS)
    check_output(fit_path, Kind.FIT)
    check_output(page_path, Kind.PAGE)

    note(f"Simulating {_N_PATIENTS} patients from the published means of Ludwig et al.")
    cohort = lp.simulate_cohort(lp.midline_model(_healthy_cohort()), PUBLISHED_MEANS, seed=1)
    attrs = {"model": "midline", "tables": "a simulated cohort"}
    tree, diagnosis = sample_model(lp.midline_model(cohort), attrs, seed=1)

    # What the table calls "b_ipsi[II]" is "b_ipsi.II" among the flattened means.
    truth = pd.json_normalize(dict(PUBLISHED_MEANS)).iloc[0]
    names = diagnosis.table.index.str.replace("[", ".").str.rstrip("]")
    diagnosis.table.insert(0, "truth", truth[names].to_numpy())

    cohort.to_csv(table_path)
    write_receipt(table_path, Kind.PATIENTS)
    lp.save_fit(tree, fit_path)
    lp.write_report(fit_path, page_path)
    return Printout(
        f"These {len(cohort)} patients are simulated, not real.\n\n"
        f"{describe_fit(tree, diagnosis)}\n"
        f"Wrote simulated.csv, fit.nc and report.html to {folder}.\n{RESEARCH_ONLY}"
    )


def _healthy_cohort() -> "lp.Cohort":
    """Make patients of T1 to T4 with pathology in every level, for a simulation to fill in."""
    import numpy as np
    import pandas as pd

    from lypymc._data.cohorts.csv_writer import template

    rows = np.arange(_N_PATIENTS)
    columns = template(lp.Graph(), ["pathology"]).columns.drop("subsite")
    table = pd.DataFrame(False, rows, columns)
    return lp.read_cohort(table.assign(id=rows + 1, hospital="simulated", t_category=rows % 4 + 1))

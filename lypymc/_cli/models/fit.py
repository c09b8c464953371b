"""Commands that evaluate or fit a model."""

import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lypymc import __version__
from lypymc._cli import options
from lypymc._cli.output import RESEARCH_ONLY, Result, note, reporting
from lypymc._errors import InputError, warn
from lypymc._imports import hiding
from lypymc._progress import progress

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

OWN_PROCESS = "own process"
_DEMO_PATIENTS = 800


def _build(tables: options.Tables, model: str, levels: str | None, arcs: str | None) -> Any:
    graph, cohort = options.make_graph(levels, arcs), tables.read()
    if Path(model).suffix.lower() in (".yaml", ".yml"):
        from lypymc.lyscripts import read_config

        return read_config(model)(cohort, None if levels is None and arcs is None else graph)
    from lypymc._model.loading import load_model

    return load_model(model)(cohort, graph)


@click.command()
@options.tables_options
@options.model_option()
@options.levels_option
@options.arcs_option
@click.option("--params", required=True, metavar="FILE", help="A JSON file with every parameter.")
@options.json_option
@reporting
def loglik(
    tables: options.Tables, model: str, levels: str | None, arcs: str | None, params: str
) -> Result:
    """The log-likelihood at fixed parameters."""
    built = _build(tables, model, levels, arcs)
    from lypymc._model.fixed import log_likelihood

    value = log_likelihood(built, params)
    if value == -float("inf"):
        warn("The data are impossible at these parameters, so the log-likelihood is -inf.")
    return Result(f"Log-likelihood: {value:.8f}", {"log_likelihood": value})


def _fit(
    model: Any, about: dict[str, str], **settings: Any
) -> "tuple[xr.DataTree, pd.DataFrame, dict[str, Any]]":
    """The fit, its table of parameters, and its record for --json."""
    from lypymc._answers.diagnostics import diagnose
    from lypymc._compare.marginal import store_evidence
    from lypymc._core.params import nested
    from lypymc._model.density import Density
    from lypymc._model.sampling import as_fit, load_nutpie, run_nuts

    settings["seed"] = secrets.randbits(32) if settings["seed"] is None else settings["seed"]
    if click.get_current_context().obj == OWN_PROCESS:
        with hiding("numba"):  # nutpie needs it only for its own compiler.
            load_nutpie()
    density = Density(model)
    if density.program is None:
        note("Compiling the model, since it has operations that the fast path lacks.")
    with progress("Sampling", settings["chains"] * (settings["draws"] + settings["tune"])) as done:
        points, statistics = run_nuts(density, progress=done, **settings)
    fit = as_fit(density, points, statistics)
    fit["posterior"].attrs |= {
        "inference_library": "nutpie",
        "tuning_steps": settings["tune"],
        "seed": settings["seed"],
    }
    fit.attrs |= about | {"lypymc_version": __version__}
    parameters: list[Any] = [fit["posterior"][rv.name] for rv in model.free_RVs]
    diagnosis = diagnose(fit, [parameter.name for parameter in parameters])
    for doubt in diagnosis.doubts():
        warn(f"Do not trust this fit. {doubt}")
    try:
        store_evidence(fit, density, points, settings["seed"])
    except InputError as error:
        warn(f"The fit is saved without its evidence. {error}")
    record: dict[str, Any] = {"mean": {}, "sd": {}}
    for parameter in parameters:
        axes = [parameter[dim].values for dim in parameter.dims[2:]]
        record["mean"][parameter.name] = nested(parameter.values.mean(axis=(0, 1)), axes)
        record["sd"][parameter.name] = nested(parameter.values.std(axis=(0, 1)), axes)
    record |= {
        "max_r_hat": diagnosis.max_r_hat,
        "min_ess_bulk": diagnosis.min_ess_bulk,
        "divergences": diagnosis.divergences,
        "log_evidence": fit.attrs.get("log_evidence"),
        "log_evidence_se": fit.attrs.get("log_evidence_se"),
        "seed": settings["seed"],
    }
    return fit, diagnosis.table, record


def _describe(table: "pd.DataFrame", record: dict[str, Any]) -> str:
    formats = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    evidence = ""
    if record["log_evidence"] is not None:
        evidence = "\nLog evidence {log_evidence:.2f} ± {log_evidence_se:.2f}.".format(**record)
    return (
        f"{table.to_string(formatters=formats, float_format='{:.4f}'.format)}\n\n"
        f"Largest R-hat {record['max_r_hat']:.3f}, lowest bulk ESS {record['min_ess_bulk']:.0f}, "
        f"{record['divergences']} divergences, seed {record['seed']}.{evidence}"
    )


@click.command()
@options.tables_options
@options.model_option()
@options.levels_option
@options.arcs_option
@click.option(
    "--draws", type=click.IntRange(10), default=1000, show_default=True, help="Draws per chain."
)
@click.option(
    "--tune",
    type=click.IntRange(20),
    default=400,
    show_default=True,
    help="Tuning steps per chain.",
)
@click.option(
    "--chains",
    type=click.IntRange(1, 256),
    default=4,
    show_default=True,
    help="Independent chains.",
)
@click.option(
    "--target-accept",
    type=options.Between(0, 1),
    default=0.8,
    show_default=True,
    help="Raise it if draws diverge.",
)
@options.seed_option
@click.option("--out", required=True, metavar="FIT.nc", help="Where to save the fit.")
@options.json_option
@reporting
def fit(
    tables: options.Tables,
    model: str,
    levels: str | None,
    arcs: str | None,
    out: str,
    **settings: Any,
) -> Result:
    """Sample a model's posterior, and save it."""
    from lypymc._answers.storage import save_fit

    options.check_output(out, [*tables.files, model])
    about = {"model": Path(model).stem, "tables": str(tables)}
    tree, table, record = _fit(_build(tables, model, levels, arcs), about, **settings)
    save_fit(tree, out)
    return Result(f"{_describe(table, record)}\nSaved {out}.", record)


@click.command()
@click.option(
    "--out", default="lypymc-demo", show_default=True, metavar="DIR", help="Where to write."
)
@reporting
def demo(out: str) -> Result:
    """Simulate a cohort, fit it, and compare with the truth. Needs no network."""
    import numpy as np
    import pandas as pd

    import lypymc as lp
    from lypymc._core.params import PUBLISHED_MEANS
    from lypymc._data.writer import template
    from lypymc._files import check_writable, make_folder

    folder = make_folder(out)
    check_writable(folder / "fit.nc")
    note(f"Simulating {_DEMO_PATIENTS} patients from the published means of Ludwig et al.")
    columns = template(lp.Graph(), ["pathology"]).columns
    blank = pd.DataFrame(False, range(_DEMO_PATIENTS), columns).drop(columns="subsite")
    index = np.arange(_DEMO_PATIENTS)
    patients = lp.read_cohort(
        blank.assign(id=index + 1, hospital="simulated", t_category=index % 4 + 1)
    )
    cohort = lp.simulate_cohort(lp.midline_model(patients), PUBLISHED_MEANS, seed=1)
    about = {"model": "midline", "tables": "a simulated cohort"}
    tree, table, record = _fit(
        lp.midline_model(cohort), about, draws=1000, tune=400, chains=4, seed=1
    )
    truth = [
        np.ravel(list(v.values()) if isinstance(v, dict) else v) for v in PUBLISHED_MEANS.values()
    ]
    table.insert(0, "truth", np.concatenate(truth))
    cohort.to_csv(folder / "simulated.csv")
    lp.save_fit(tree, folder / "fit.nc")
    lp.write_report(folder / "fit.nc", folder / "report.html")
    return Result(
        f"These {len(cohort)} patients are simulated, not real.\n\n{_describe(table, record)}\n"
        f"Wrote simulated.csv, fit.nc and report.html to {folder}.\n{RESEARCH_ONLY}"
    )

"""The command `fit`, which samples a model and saves the draws.

Imports inside functions save start-up time.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from lypymc._fits.diagnostics import Diagnosis


@click.command()
@options.tables_options
@options.also_dataset_option
@options.model_option()
@options.levels_option
@options.arcs_option
@options.across_option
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
@overwrite_option
@options.json_option
@prints_result
def fit(
    tables: options.Tables,
    also_dataset: str | None,
    model: str,
    levels: str | None,
    arcs: str | None,
    across: str | None,
    out: str,
    **sampler_settings: float | None,
) -> Printout:
    """Sample a model's posterior, and save it."""
    check_output(out, Kind.FIT, [*tables.files, model])
    own_patients = tables.read()
    cohort = own_patients
    attrs = {"model": Path(model).stem, "tables": str(tables)}
    if also_dataset:
        cohort = own_patients.join(tables.read_also(also_dataset))
        attrs["tables"] += f"; also {also_dataset}"
    pymc_model = options.build_model(cohort, model, levels, arcs, across)
    tree, diagnosis = sample_model(pymc_model, attrs, out, **sampler_settings)
    lp.save_fit(tree, out)  # This second time, the fit has its evidence.
    text = f"{describe_fit(tree, diagnosis)}\nSaved {out}."
    if also_dataset:
        text += f"\n{_how_to_ask(cohort, len(own_patients), pymc_model)}"
    return Printout(text, _json_summary(pymc_model, tree, diagnosis))


def _how_to_ask(cohort: "lp.Cohort", n_own: int, model: "pm.Model") -> str:
    """Say how a fit of the first `n_own` patients and a public cohort answers for the former."""
    from lypymc._ops.distribution import observations_in

    if not any("hospital" in part.layout.process.columns for part in observations_in(model)):
        return "This model has no effect of the hospital, so it answers alike for all of them."
    hospitals = cohort.table["hospital"].head(n_own).dropna().unique()
    flags = " or ".join(f"--given {shlex.quote(f'hospital={name}')}" for name in hospitals)
    return f"For your own hospital's risks and volumes, ask with {flags}."


def sample_model(
    model: "pm.Model", attrs: dict[str, str], out: str | None = None, **sampler_settings: Any
) -> "tuple[xr.DataTree, Diagnosis]":
    """Sample a model, and return the fit, with `attrs` among its attributes, and its diagnosis.

    If there is a path `out`, the draws are saved there before the evidence is estimated, so that
    no later failure loses them.
    """
    from lypymc._inference.density import Density
    from lypymc._inference.sampling.fitting import fit_density

    note_on_interrupt = "No file was changed."

    def save_draws(tree: "xr.DataTree") -> None:
        nonlocal note_on_interrupt
        tree.attrs |= attrs
        if out is not None:
            lp.save_fit(tree, out)
            note_on_interrupt = f"The draws are in {out}, without the evidence."

    try:
        return fit_density(Density(model), save=save_draws, **sampler_settings)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(note_on_interrupt)
        raise


def describe_fit(tree: "xr.DataTree", diagnosis: "Diagnosis") -> str:
    """Give the table of parameters, a line on convergence and, if there is one, the evidence."""
    formatters = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    table = diagnosis.table.to_string(formatters=formatters, float_format="{:.4f}".format)
    text = (
        f"{table}\n\n"
        f"Largest R-hat {diagnosis.max_r_hat:.3f}, lowest bulk ESS {diagnosis.min_ess_bulk:.0f}, "
        f"{diagnosis.divergences} divergences, seed {tree['posterior'].attrs['seed']}."
    )
    if "log_evidence" in tree.attrs:
        text += "\nLog evidence {log_evidence:.2f} ± {log_evidence_se:.2f}.".format_map(tree.attrs)
    return text


def _json_summary(
    model: "pm.Model", tree: "xr.DataTree", diagnosis: "Diagnosis"
) -> dict[str, object]:
    """Summarise a fit for --json. Its means have the shape that --params takes."""
    from lypymc._fits.parameter_files import nested

    posterior = tree["posterior"].to_dataset()
    mean = {}
    sd = {}
    for parameter in model.free_RVs:
        draws = posterior[parameter.name]  # Its first two dimensions are chain and draw.
        labels = [draws[dim].values.tolist() for dim in draws.dims[2:]]
        mean[parameter.name] = nested(draws.values.mean(axis=(0, 1)), labels)
        sd[parameter.name] = nested(draws.values.std(axis=(0, 1)), labels)
    return {
        "mean": mean,
        "sd": sd,
        "max_r_hat": diagnosis.max_r_hat,
        "min_ess_bulk": diagnosis.min_ess_bulk,
        "divergences": diagnosis.divergences,
        "log_evidence": tree.attrs.get("log_evidence"),
        "log_evidence_se": tree.attrs.get("log_evidence_se"),
        "seed": posterior.attrs["seed"],
    }

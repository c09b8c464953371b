"""The command `fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from lypymc._fits.diagnostics import Diagnosis


def run_fit(
    model: "pm.Model", about: dict[str, str], out: str | None = None, **settings: Any
) -> "tuple[xr.DataTree, Diagnosis]":
    """Given `out`, the draws are saved there at once, so that no later failure loses them."""
    from lypymc._fits.storage import save_fit
    from lypymc._inference.density import Density
    from lypymc._inference.sampling.fitting import fit_density

    saved = []

    def save(tree: "xr.DataTree") -> None:
        tree.attrs |= about
        if out is not None:
            save_fit(tree, out)
            saved.append(out)

    try:
        return fit_density(Density(model), save=save, **settings)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            f"The draws are in {out}, without the evidence." if saved else "No file was changed."
        )
        raise


def describe(tree: "xr.DataTree", diagnosis: "Diagnosis") -> str:
    formats = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    evidence = ""
    if "log_evidence" in tree.attrs:
        evidence = "\nLog evidence {log_evidence:.2f} ± {log_evidence_se:.2f}.".format_map(
            tree.attrs
        )
    return (
        f"{diagnosis.table.to_string(formatters=formats, float_format='{:.4f}'.format)}\n\n"
        f"Largest R-hat {diagnosis.max_r_hat:.3f}, lowest bulk ESS {diagnosis.min_ess_bulk:.0f}, "
        f"{diagnosis.divergences} divergences, seed {tree['posterior'].attrs['seed']}.{evidence}"
    )


def _record(model: "pm.Model", tree: "xr.DataTree", diagnosis: "Diagnosis") -> dict[str, object]:
    from lypymc._fits.parameter_files import nested

    mean, sd = {}, {}
    for rv in model.free_RVs:
        draws = tree["posterior"].to_dataset()[rv.name]
        axes = [draws[dim].values.tolist() for dim in draws.dims[2:]]
        mean[rv.name] = nested(draws.values.mean(axis=(0, 1)), axes)
        sd[rv.name] = nested(draws.values.std(axis=(0, 1)), axes)
    return {
        "mean": mean,
        "sd": sd,
        "max_r_hat": diagnosis.max_r_hat,
        "min_ess_bulk": diagnosis.min_ess_bulk,
        "divergences": diagnosis.divergences,
        "log_evidence": tree.attrs.get("log_evidence"),
        "log_evidence_se": tree.attrs.get("log_evidence_se"),
        "seed": tree["posterior"].attrs["seed"],
    }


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
@overwrite_option
@options.json_option
@reporting
def fit(
    tables: options.Tables,
    model: str,
    levels: str | None,
    arcs: str | None,
    out: str,
    **settings: float | None,
) -> Result:
    """Sample a model's posterior, and save it."""
    from lypymc._fits.storage import save_fit

    check_output(out, "fit", [*tables.files, model])
    about = {"model": Path(model).stem, "tables": str(tables)}
    built = options.build_model(tables, model, levels, arcs)
    tree, diagnosis = run_fit(built, about, out, **settings)
    save_fit(tree, out)
    return Result(f"{describe(tree, diagnosis)}\nSaved {out}.", _record(built, tree, diagnosis))

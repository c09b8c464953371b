"""The command `import-samples`, which makes a fit of what lyscripts has sampled."""

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option


@click.command()
@options.tables_options
@click.option(
    "--config",
    multiple=True,
    required=True,
    metavar="FILE.yaml",
    help="The configuration that was sampled. Can be repeated.",
)
@click.option(
    "--samples", required=True, metavar="FILE.hdf5", help="The samples that lyscripts wrote."
)
@click.option("--out", required=True, metavar="FIT.nc", help="Where to save the fit.")
@overwrite_option
@prints_result
def import_samples(
    tables: options.Tables, config: tuple[str, ...], samples: str, out: str
) -> Printout:
    """Turn lyscripts samples into a fit. Tables check them, and give prevalences too."""
    check_output(out, Kind.FIT, [*tables.files, *config, samples])
    cohort = tables.read() if tables.files or tables.dataset else None
    configuration = lp.lyscripts.read_config(*config)
    fit = lp.lyscripts.read_samples(samples, configuration, cohort)
    lp.save_fit(fit, out)
    return Printout(f"Saved {out}.")

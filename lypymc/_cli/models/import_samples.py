"""The command `import-samples`."""

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option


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
@reporting
def import_samples(
    tables: options.Tables, config: tuple[str, ...], samples: str, out: str
) -> Result:
    """Turn lyscripts samples into a fit. Tables check them, and give prevalences too."""
    import lypymc as lp

    check_output(out, "fit", [*tables.files, *config, samples])
    cohort = tables.read() if tables.files or tables.dataset else None
    lp.save_fit(lp.lyscripts.read_samples(samples, lp.lyscripts.read_config(*config), cohort), out)
    return Result(f"Saved {out}.")

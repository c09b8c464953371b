"""The command `loglik`."""

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._errors import warn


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
    built = options.build_model(tables, model, levels, arcs)
    from lypymc._inference.fixed_parameters import log_likelihood

    value = log_likelihood(built, params)
    if value == -float("inf"):
        warn("The data are impossible at these parameters, so the log-likelihood is -inf.")
    return Result(f"Log-likelihood: {value:.8f}", {"log_likelihood": value})

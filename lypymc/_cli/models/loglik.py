"""The command `loglik`, which evaluates a model at parameters from a file."""

import math

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result
from lypymc._errors import warn


@click.command()
@options.tables_options
@options.model_option()
@options.levels_option
@options.arcs_option
@options.across_option
@click.option("--params", required=True, metavar="FILE", help="A JSON file with every parameter.")
@options.json_option
@prints_result
def loglik(
    tables: options.Tables,
    model: str,
    levels: str | None,
    arcs: str | None,
    across: str | None,
    params: str,
) -> Printout:
    """The log-likelihood at fixed parameters."""
    pymc_model = options.build_model(tables.read(), model, levels, arcs, across)
    value = lp.log_likelihood(pymc_model, params)
    if value == -math.inf:
        warn("The data are impossible at these parameters, so the log-likelihood is -inf.")
    return Printout(f"Log-likelihood: {value:.8f}", {"log_likelihood": value})

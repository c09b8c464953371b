"""The `lypymc` command. Its subcommands import what they need only when they run."""

import gc

import click

from lypymc import __version__
from lypymc._cli import asking, comparing, files, fitting, moving, tables


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="lypymc")
def main() -> None:
    """Bayesian models of lymphatic spread in head and neck cancer.

    Research software, not a medical device.
    """


for command in (
    fitting.demo,
    tables.data,
    fitting.loglik,
    fitting.fit,
    asking.risk,
    asking.report,
    comparing.compare,
    comparing.search,
    files.gallery,
    files.template,
    moving.import_samples,
):
    main.add_command(command)


def script() -> None:
    """`main`, in a process of its own."""
    # Imports make millions of lasting objects, which the collector would search again and again.
    gc.set_threshold(1_000_000)
    try:
        main(obj=fitting.OWN_PROCESS, prog_name="lypymc")
    finally:
        gc.freeze()

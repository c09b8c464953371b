"""The `lypymc` command, and the list of its subcommands."""

import gc
import io
import sys

import click

from lypymc import __version__
from lypymc._cli.answers import protocol, report, risk, share, validate, volume
from lypymc._cli.models import compare, demo, fit, gallery, import_samples, loglik, search
from lypymc._cli.tables import data, template


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="lypymc")
def main() -> None:
    """Bayesian models of lymphatic spread in head and neck cancer.

    Research software, not a medical device.
    """
    # Windows gives redirected output an encoding that lacks most names' letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


for command in (
    demo.demo,
    data.data,
    loglik.loglik,
    fit.fit,
    risk.risk,
    validate.validate,
    volume.volume,
    protocol.protocol,
    report.report,
    share.share,
    compare.compare,
    search.search,
    gallery.gallery,
    template.template,
    import_samples.import_samples,
):
    main.add_command(command)


def script() -> None:
    """Run `main` in a process of its own, where the garbage collector may be held back."""
    # Imports make millions of lasting objects, which the collector would search again and again.
    gc.set_threshold(1_000_000)
    try:
        main(prog_name="lypymc")
    finally:
        # This spares the last search of them, at exit.
        gc.freeze()

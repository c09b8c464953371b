"""The command `validate`."""

from typing import TYPE_CHECKING

import click

from lypymc._cli import options
from lypymc._cli.answers import source as asking
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option
from lypymc._errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

    from lypymc._answers.validation.result import Validation

_SHOWN = ["patients", "levels", "log_loss", *(f"negative_{k}" for k in ("n", "found", "expected"))]
_CHECKED = ["event", "group", "k", "n", "predicted", "adjusted"]


def _grouped(found: "Validation", by: tuple[str, ...]) -> tuple[list[str], dict[str, object]]:
    tables = {text: found.by(*text.split(",")) for text in by}
    lines = [table[_SHOWN].to_string(float_format="{:.1f}".format) for table in tables.values()]
    return lines, {text: table.reset_index().to_dict("records") for text, table in tables.items()}


def _checked(checks: "pd.DataFrame", columns: list[str]) -> tuple[list[str], dict[str, object]]:
    from lypymc._answers.checks import MIN_PATIENTS, about_column

    tables = {name: about_column(checks, name) for name in columns}
    lines = [
        f"The worst checks by {name}:\n"
        + table.head(5)[_CHECKED].to_string(index=False, float_format="{:.3f}".format)
        if len(table)
        else f"No checks by {name}: it needs two labels, and {MIN_PATIENTS} patients in one."
        for name, table in tables.items()
    ]
    return lines, {name: table.to_dict("records") for name, table in tables.items()}


@click.command()
@options.tables_options
@asking.source_options
@options.model_option(None)
@options.levels_option
@options.arcs_option
@click.option("--folds", metavar="N|COLUMN", help="Refit --model without each of these groups.")
@click.option(
    "--draws", type=click.IntRange(10), default=500, show_default=True, help="Per chain of a refit."
)
@options.seed_option
@click.option("--truth", default="pathology", show_default=True, help="The modality that is right.")
@asking.readings_option
@options.threshold_option
@asking.rule_options
@click.option(
    "--by",
    multiple=True,
    metavar="COLUMN",
    help="Also by side, level or a column. Can be repeated.",
)
@click.option(
    "--against",
    metavar="FIT.nc|NAME",
    help="Also the paired difference to this fit, or shipped fit.",
)
@click.option("--out", metavar="REPORT.html", help="Also write a page.")
@asking.min_patients_option
@overwrite_option
@options.json_option
@reporting
def validate(
    tables: options.Tables,
    source: asking.Source,
    model: str | None,
    levels: str | None,
    arcs: str | None,
    folds: str | None,
    draws: int,
    seed: int | None,
    truth: str,
    readings: str | None,
    threshold: float,
    rule: asking.RuleOptions,
    by: tuple[str, ...],
    against: str | None,
    out: str | None,
    min_patients: int,
) -> Result:
    """Set a fit's risks from imaging against what surgery found in your patients."""
    from dataclasses import replace
    from functools import partial

    import lypymc as lp
    from lypymc._answers.checks import scanned_on
    from lypymc._answers.volumes.one_patient import NO_ADVICE
    from lypymc._fits.shipped import SOURCES, open_shipped

    if folds is None and (model or levels or arcs is not None):
        raise InputError("--model, --levels and --arcs go with --folds, as in --folds 5.")
    if folds is not None and source.named:
        raise InputError("--folds refits a model. Give --model instead of --fit or --shipped.")
    if out:
        check_output(out, "page", [*tables.files, source.path, model, against])
    cohort, grouped = tables.read(), [name for text in by for name in text.split(",")]
    for name in sorted(set(grouped) - {"side", "level", *cohort.table}):
        raise unknown_name("column for --by", name, ["side", "level", *cohort.table])
    modalities = options.accuracies(tables.accuracy)
    run = partial(
        lp.validate,
        cohort=cohort,
        truth=truth,
        readings=readings,
        modalities=modalities,
        threshold=threshold,
        limit=rule.limit,
        quantile=rule.judged_by,
    )
    other = against and run(open_shipped(against) if against in SOURCES else against)
    if folds is None:
        found, origin = run(source.open()), str(source)
    else:
        build, graph = lp.load_model(model or "midline"), options.make_graph(levels, arcs)
        split = int(folds) if folds.isdecimal() else folds
        found = run(build, folds=split, graph=graph, draws=draws, seed=seed)
        origin = f"the model {model or 'midline'}, refitted over folds ({folds})"
    if found.checks is None:
        lines, extra = _grouped(found, by)
    else:  # Every check is of a side or a level already.
        grouped = [name for name in dict.fromkeys(grouped) if name not in ("side", "level")]
        checks = found.checks
        if grouped:
            checks = scanned_on(source.open(), cohort, grouped, found.readings, modalities)
        found, (lines, extra) = replace(found, checks=checks), _checked(checks, grouped)
    record = found.to_dict() | {"by": extra, "source": origin, "notice": NO_ADVICE}
    if other:
        difference = found.against(other)
        lines.append(
            f"Less the scores of {against}:\n{difference.to_string(float_format='{:.3f}'.format)}"
        )
        record["against"] = difference.to_dict("index")
    if out:
        from lypymc._report.validation_page import write_validation

        paired = (against, other) if against and other else None
        write_validation(found, out, min_patients, grouped, f"{origin}, on {tables}", paired)
    ending = f"{f'Wrote {out}. ' if out else ''}From {origin}.\n{NO_ADVICE}"
    return Result("\n\n".join([repr(found), *lines, ending]), record)

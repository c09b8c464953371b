"""The command `validate`, which scores a fit on patients who were operated on.

The risks come from a finished fit or, with --folds, from refits of a model. If the patients have
no pathology, there is nothing to score, and the validation holds checks of their findings instead.

Imports inside functions save start-up time.
"""

from functools import partial
from typing import TYPE_CHECKING

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.answers import answer_options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option
from lypymc._errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

_PRINTED_SCORES = [
    "patients",
    "levels",
    "log_loss",
    "negative_n",
    "negative_found",
    "negative_expected",
]
_PRINTED_OF_CHECKS = ["event", "group", "k", "n", "predicted", "adjusted"]


@click.command()
@options.tables_options
@answer_options.fit_options
@options.model_option(None)
@options.levels_option
@options.arcs_option
@options.across_option
@click.option("--folds", metavar="N|COLUMN", help="Refit --model without each of these groups.")
@options.also_dataset_option
@click.option(
    "--draws", type=click.IntRange(10), default=500, show_default=True, help="Per chain of a refit."
)
@options.seed_option
@click.option("--truth", default="pathology", show_default=True, help="The modality that is right.")
@answer_options.readings_option
@answer_options.threshold_option
@answer_options.limit_options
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
@answer_options.min_patients_option
@overwrite_option
@options.json_option
@prints_result
def validate(
    tables: options.Tables,
    fit_choice: answer_options.FitChoice,
    model: str | None,
    levels: str | None,
    arcs: str | None,
    across: str | None,
    folds: str | None,
    also_dataset: str | None,
    draws: int,
    seed: int | None,
    truth: str,
    readings: str | None,
    threshold: float,
    rule: answer_options.VolumeLimit,
    by: tuple[str, ...],
    against: str | None,
    out: str | None,
    min_patients: int,
) -> Printout:
    """Set a fit's risks from imaging against what surgery found in your patients."""
    from lypymc._answers.volumes.one_patient import NO_ADVICE
    from lypymc._fits.shipped import SOURCES, open_shipped

    if folds is None and (model or levels or across or arcs is not None or also_dataset):
        raise InputError(
            "--model, --levels, --arcs, --across and --also-dataset go with --folds, "
            "as in --folds 5."
        )
    if folds is not None and fit_choice.is_explicit:
        raise InputError("--folds refits a model. Give --model instead of --fit or --shipped.")
    if out:
        check_output(out, Kind.PAGE, [*tables.files, fit_choice.path, model, against])
    cohort = tables.read(truth=truth)
    columns = _grouping_columns(by, cohort)
    # Every check of findings is of a side or a level already.
    cohort_columns = [name for name in dict.fromkeys(columns) if name not in ("side", "level")]

    # The fit of --against goes first, so that a fault in it does not wait for the refits.
    validate_on_cohort = partial(
        lp.validate,
        cohort=cohort,
        truth=truth,
        readings=readings,
        modalities=options.parse_accuracies(tables.accuracy),
        threshold=threshold,
        limit=rule.limit,
        quantile=rule.quantile,
    )
    rival = None
    if against:
        rival_fit = open_shipped(against) if against in SOURCES else against
        rival = (against, validate_on_cohort(rival_fit))

    if folds is None:
        validation = validate_on_cohort(fit_choice.open(), by=cohort_columns)
        origin = str(fit_choice)
    else:
        model = model or "midline"
        validation = validate_on_cohort(
            lp.load_model(model),
            folds=int(folds) if folds.isdecimal() else folds,
            also=tables.read_also(also_dataset, truth) if also_dataset else None,
            graph=options.make_graph(levels, arcs, across),
            draws=draws,
            seed=seed,
        )
        origin = f"the model {model}, refitted over folds ({folds})"
        if also_dataset:
            origin += f" together with the data set {also_dataset}"

    if validation.checks is None:
        paragraphs, rows_by_grouping = _scores_by(validation, by)
    else:
        columns = cohort_columns
        paragraphs, rows_by_grouping = _checks_by(validation.checks, columns)
    summary = validation.to_dict() | {"by": rows_by_grouping, "source": origin, "notice": NO_ADVICE}
    if rival:
        paragraph, summary["against"] = _difference(validation, *rival)
        paragraphs.append(paragraph)

    ending = f"From {origin}.\n{NO_ADVICE}"
    if out:
        from lypymc._report.validation_page import write_validation

        write_validation(validation, out, min_patients, columns, f"{origin}, on {tables}", rival)
        ending = f"Wrote {out}. {ending}"
    return Printout("\n\n".join([repr(validation), *paragraphs, ending]), summary)


def _difference(
    validation: "lp.Validation", name: str, rival: "lp.Validation"
) -> tuple[str, dict[str, object]]:
    """Give the paired difference to the fit of --against: as a paragraph, and for --json."""
    difference = validation.against(rival)
    table = difference.to_string(float_format="{:.3f}".format)
    return f"Less the scores of {name}:\n{table}", difference.to_dict("index")


def _grouping_columns(by: tuple[str, ...], cohort: "lp.Cohort") -> list[str]:
    """List the columns that --by names, and refuse unknown ones before any refit."""
    columns = [name for grouping in by for name in grouping.split(",")]
    valid = ["side", "level", *cohort.table]
    for name in sorted(columns):
        if name not in valid:
            raise unknown_name("column for --by", name, valid)
    return columns


def _scores_by(
    validation: "lp.Validation", by: tuple[str, ...]
) -> tuple[list[str], dict[str, object]]:
    """Give the scores for each grouping, such as "side,level": as paragraphs, and for --json."""
    paragraphs = []
    rows_by_grouping = {}
    for grouping in dict.fromkeys(by):
        scores = validation.by(*grouping.split(","))
        paragraphs.append(scores[_PRINTED_SCORES].to_string(float_format="{:.1f}".format))
        rows_by_grouping[grouping] = scores.reset_index().to_dict("records")
    return paragraphs, rows_by_grouping


def _checks_by(checks: "pd.DataFrame", columns: list[str]) -> tuple[list[str], dict[str, object]]:
    """Give the checks about each column: the worst five as paragraphs, and all for --json."""
    from lypymc._answers.checks import MIN_PATIENTS, about_column

    paragraphs = []
    rows_by_column = {}
    for column in columns:
        table = about_column(checks, column)
        rows_by_column[column] = table.to_dict("records")
        if len(table):
            worst = table.head(5)[_PRINTED_OF_CHECKS]
            text = worst.to_string(index=False, float_format="{:.3f}".format)
            paragraphs.append(f"The worst checks by {column}:\n{text}")
        else:
            paragraphs.append(
                f"No checks by {column}: it needs two labels, and {MIN_PATIENTS} patients in one."
            )
    return paragraphs, rows_by_column

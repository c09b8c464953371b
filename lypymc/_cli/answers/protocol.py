"""The command `protocol`, which tabulates the volume for every pattern of findings.

Imports inside the command save start-up time.
"""

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.answers import answer_options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option, write_receipt

# The short table has the most common patterns, up to this share of each T-group's patients.
_COVERED_SHARE = 0.95
_PRINTED_ROWS_PER_GROUP = 40


@click.command()
@answer_options.fit_options
@answer_options.modality_option
@answer_options.given_option
@options.accuracy_option
@answer_options.limit_options
@answer_options.cost_option
@click.option("--draws", type=click.IntRange(1), metavar="N", help="Use at most this many draws.")
@click.option("--out", required=True, metavar="TABLE.csv", help="Where to write every row.")
@click.option(
    "--short", metavar="SHORT.csv", help="Also write the rows that cover 95% of each T-group."
)
@overwrite_option
@options.json_option
@prints_result
def protocol(
    fit_choice: answer_options.FitChoice,
    modality: str,
    given: tuple[str, ...],
    accuracy: tuple[str, ...],
    rule: answer_options.VolumeLimit,
    cost: tuple[str, ...],
    draws: int | None,
    out: str,
    short: str | None,
) -> Printout:
    """The volume for every T-group, midline status and finding. No treatment advice."""
    from lypymc._answers.volumes.many_patients import most_common, protocol_of
    from lypymc._answers.volumes.one_patient import what_a_miss_covers

    check_output(out, Kind.PROTOCOL, [fit_choice.path])
    if short:
        check_output(short, Kind.PROTOCOL, [fit_choice.path, out])
    record = fit_choice.open()
    if draws is not None:
        record = record.thinned(draws)

    table = protocol_of(
        record,
        rule.limit,
        rule.quantile,
        answer_options.parse_costs(cost),
        modality,
        options.parse_accuracies(accuracy),
        answer_options.parse_columns(given),
    )
    common = most_common(table, _COVERED_SHARE)
    lp.write_csv(table, out)
    write_receipt(out, Kind.PROTOCOL)
    if short:
        lp.write_csv(common, short)
        write_receipt(short, Kind.PROTOCOL)

    t_column = common.columns[0]  # It holds the T-group or, in some models, the T-category.
    printed = common.groupby(t_column).head(_PRINTED_ROWS_PER_GROUP).replace("", "-")
    coverage = (
        f"{len(common):,} of the {len(table):,} rows cover {_COVERED_SHARE:.0%} of each T-group."
    )
    if len(printed) < len(common):
        coverage += (
            f" The first {_PRINTED_ROWS_PER_GROUP} of each are shown, and --short writes all."
        )
    lines = [
        printed.to_string(index=False, float_format="{:.1%}".format),
        "",
        coverage,
        f"In each, {table.attrs['rule']}.",
        what_a_miss_covers(record.process.sides, record.process.graph.levels),
        f"Wrote {out}, from {fit_choice}.",
        *table.attrs["cautions"],
        table.attrs["notice"],
    ]
    summary = {"rows": len(table), "short": common.to_dict("records"), "source": str(fit_choice)}
    return Printout("\n".join(lines), summary | table.attrs)

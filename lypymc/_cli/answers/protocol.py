"""The command `protocol`."""

import click

from lypymc._cli import options
from lypymc._cli.answers import source as asking
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option

_COVER, _SHOWN = 0.95, 40


@click.command()
@asking.source_options
@asking.modality_option
@asking.given_option
@options.accuracy_option
@asking.rule_options
@asking.cost_option
@click.option("--draws", type=click.IntRange(1), metavar="N", help="Use at most this many draws.")
@click.option("--out", required=True, metavar="TABLE.csv", help="Where to write every row.")
@click.option(
    "--short", metavar="SHORT.csv", help="Also write the rows that cover 95% of each T-group."
)
@overwrite_option
@options.json_option
@reporting
def protocol(
    source: asking.Source,
    modality: str,
    given: tuple[str, ...],
    accuracy: tuple[str, ...],
    rule: asking.RuleOptions,
    cost: tuple[str, ...],
    draws: int | None,
    out: str,
    short: str | None,
) -> Result:
    """The volume for every T-group, midline status and finding. No treatment advice."""
    from lypymc._answers.volumes.many_patients import most_common, protocol_of
    from lypymc._answers.volumes.one_patient import what_a_miss_covers
    from lypymc._data.cohorts.csv_writer import write_csv

    check_output(out, "protocol", [source.path])
    if short:
        check_output(short, "protocol", [source.path, out])
    record = source.open() if draws is None else source.open().thinned(draws)
    settings = (
        rule.limit,
        rule.judged_by,
        asking.costs(cost),
        modality,
        options.accuracies(accuracy),
    )
    table = protocol_of(record, *settings, asking.given_columns(given))
    common = most_common(table, _COVER)
    for path, rows in ((out, table), (short, common)):
        if path:
            write_csv(rows, path)
    shown = common.groupby(common.columns[0]).head(_SHOWN).replace("", "-")
    lines = [
        shown.to_string(index=False, float_format="{:.1%}".format),
        "",
        f"{len(common):,} of the {len(table):,} rows cover {_COVER:.0%} of each T-group."
        + f" The first {_SHOWN} of each are shown, and --short writes all."
        * (len(shown) < len(common)),
        f"In each, {table.attrs['rule']}.",
        what_a_miss_covers(record.process.sides, record.process.graph.levels),
        f"Wrote {out}, from {source}.",
        *table.attrs["cautions"],
        table.attrs["notice"],
    ]
    found = {"rows": len(table), "short": common.to_dict("records"), "source": str(source)}
    return Result("\n".join(lines), found | table.attrs)

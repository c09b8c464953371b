"""The command `volume`."""

from dataclasses import asdict

import click

from lypymc._cli import options
from lypymc._cli.answers import source as asking
from lypymc._cli.output import Result, reporting, save_figure
from lypymc._cli.overwriting import check_output, overwrite_option
from lypymc._errors import InputError, listing


@click.command()
@asking.source_options
@asking.patient_options(required=False)
@asking.rule_options
@asking.cost_option
@click.option(
    "--treat-ipsi", metavar="II,III,IV", help="Score this volume instead of choosing one."
)
@click.option("--treat-contra", metavar="II", help="Its contralateral levels.")
@click.option("--plot", metavar="FILE.png", help="Draw one patient's neck, as .png, .pdf or .svg.")
@options.tables_options
@asking.readings_option
@click.option("--out", metavar="FILE.csv", help="With tables: write each patient's volume.")
@overwrite_option
@options.json_option
@reporting
def volume(
    source: asking.Source,
    patient: asking.Patient,
    rule: asking.RuleOptions,
    cost: tuple[str, ...],
    treat_ipsi: str | None,
    treat_contra: str | None,
    plot: str | None,
    tables: options.Tables,
    readings: str | None,
    out: str | None,
) -> Result:
    """The levels to treat in one patient, or in each of some tables. No treatment advice."""
    import lypymc as lp
    from lypymc._answers.volumes.one_patient import NO_ADVICE, volume_of, what_a_miss_covers

    named = {"ipsi": treat_ipsi, "contra": treat_contra}
    treat = {side: levels for side, levels in named.items() if levels is not None} or None
    record, prices, origin = (
        source.open(),
        asking.costs(cost),
        {"source": str(source), "notice": NO_ADVICE},
    )
    if not tables.files and not tables.dataset:
        if patient.t_category is None or patient.midline is None or readings or out:
            raise InputError(
                "Give either one patient with --t-category and --midline, or the files of tables. "
                "--readings and --out go with tables."
            )
        if tables.subsite or tables.where:
            raise InputError(
                "--subsite and --where select from tables. For one patient, write --given "
                "subsite=C09."
            )
        if plot:
            check_output(plot, "figure", [source.path])
        question = patient.question(tables.accuracy)
        found = volume_of(record, question, rule.limit, rule.judged_by, prices, treat)
        if plot:
            from lypymc._answers.risks import labelled_risk

            save_figure(
                lambda: lp.plots.neck(labelled_risk(record, question, None), volume=found), plot
            )
        averaged = [f"Averaged over the fit's patients in: {listing(found.averaged_over)}."]
        text = "\n".join(
            [f"From {source}.", *averaged * bool(found.averaged_over), "", repr(found)]
        )
        return Result(
            text, asdict(found) | {"limit": rule.limit, "quantile": rule.judged_by} | origin
        )
    if patient != asking.Patient(None, None, "CT", (), (), (), ()) or plot:
        raise InputError("With tables, leave out --plot and the options that describe one patient.")
    if out:
        check_output(out, "table of volumes", [source.path, *tables.files])
    table = lp.cohort_volume(
        record,
        tables.read(),
        limit=rule.limit,
        quantile=rule.judged_by,
        cost=prices,
        treat=treat,
        readings=readings or "all",
        modalities=options.accuracies(tables.accuracy),
    )
    if out:
        lp.write_csv(table, out)
    process = record.process
    said = (
        "{n} patients are treated in {mean_levels:.1f} levels on average"
        + ", and {one_side_spared:.0%} are spared on one side" * (len(process.sides) > 1)
        + ". The mean chance of a miss is {mean_missed:.1%}."
    ).format(n=len(table), **table.attrs)
    lines = [
        said,
        what_a_miss_covers(process.sides, process.graph.levels),
        *[f"Wrote {out}."] * bool(out),
        f"From {source}, and the readings of {listing(table.attrs['readings'])}.",
        *table.attrs["cautions"],
        NO_ADVICE,
    ]
    return Result("\n".join(lines), {"patients": len(table)} | table.attrs | origin)

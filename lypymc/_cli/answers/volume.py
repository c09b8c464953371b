"""The command `volume`, which chooses or scores the levels to treat.

It has two forms: for one patient whom options describe, and for every patient of some tables.
Imports inside functions save start-up time.
"""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.answers import answer_options
from lypymc._cli.output import Printout, prints_result, save_figure
from lypymc._cli.overwriting import Kind, check_output, overwrite_option, write_receipt
from lypymc._errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd

    from lypymc._domain.process import Process


@click.command()
@answer_options.fit_options
@answer_options.patient_options(required=False)
@answer_options.limit_options
@answer_options.cost_option
@click.option(
    "--treat-ipsi", metavar="II,III,IV", help="Score this volume instead of choosing one."
)
@click.option("--treat-contra", metavar="II", help="Its contralateral levels.")
@click.option("--plot", metavar="FILE.png", help="Draw one patient's neck, as .png, .pdf or .svg.")
@options.tables_options
@answer_options.readings_option
@click.option("--out", metavar="FILE.csv", help="With tables: write each patient's volume.")
@overwrite_option
@options.json_option
@prints_result
def volume(
    fit_choice: answer_options.FitChoice,
    patient: answer_options.PatientDescription,
    rule: answer_options.VolumeLimit,
    cost: tuple[str, ...],
    treat_ipsi: str | None,
    treat_contra: str | None,
    plot: str | None,
    tables: options.Tables,
    readings: str | None,
    out: str | None,
) -> Printout:
    """The levels to treat in one patient, or in each of some tables. No treatment advice."""
    from lypymc._answers.risks import labelled_risk
    from lypymc._answers.volumes.one_patient import NO_ADVICE, volume_of

    record = fit_choice.open()
    costs = answer_options.parse_costs(cost)
    treat = _levels_to_treat(treat_ipsi, treat_contra)
    provenance = {"source": str(fit_choice), "notice": NO_ADVICE}

    if tables.files or tables.dataset:
        if patient != answer_options.PatientDescription() or plot:
            raise InputError(
                "With tables, leave out --plot and the options that describe one patient."
            )
        if out:
            check_output(out, Kind.VOLUMES, [fit_choice.path, *tables.files])
        volumes = lp.cohort_volume(
            record,
            tables.read(),
            limit=rule.limit,
            quantile=rule.quantile,
            cost=costs,
            treat=treat,
            readings=readings or "all",
            modalities=options.parse_accuracies(tables.accuracy),
        )
        lines = _describe_volumes(volumes, record.process)
        if out:
            lp.write_csv(volumes, out)
            write_receipt(out, Kind.VOLUMES)
            lines.append(f"Wrote {out}.")
        lines += [
            f"From {fit_choice}, and the readings of {listing(volumes.attrs['readings'])}.",
            *volumes.attrs["cautions"],
            NO_ADVICE,
        ]
        return Printout("\n".join(lines), {"patients": len(volumes)} | volumes.attrs | provenance)

    # Without tables, the options describe one patient.
    if patient.t_category is None or patient.midline is None or readings or out:
        raise InputError(
            "Give either one patient with --t-category and --midline, or the files of tables. "
            "--readings and --out go with tables."
        )
    if tables.subsite or tables.where:
        raise InputError(
            "--subsite and --where select from tables. For one patient, write --given subsite=C09."
        )
    if plot:
        check_output(plot, Kind.FIGURE, [fit_choice.path])
    question = patient.question(tables.accuracy)
    chosen = volume_of(record, question, rule.limit, rule.quantile, costs, treat)
    if plot:
        risks = labelled_risk(record, question, None)
        save_figure(lambda: lp.plots.neck(risks, volume=chosen), plot)
        write_receipt(plot, Kind.FIGURE)
    lines = [f"From {fit_choice}."]
    if chosen.averaged_over:
        lines.append(f"Averaged over the fit's patients in: {listing(chosen.averaged_over)}.")
    lines += ["", repr(chosen)]
    summary = asdict(chosen) | {"limit": rule.limit, "quantile": rule.quantile} | provenance
    return Printout("\n".join(lines), summary)


def _levels_to_treat(ipsi: str | None, contra: str | None) -> dict[str, str] | None:
    """Give the levels that the user wants scored, by side, or None if a volume is to be chosen."""
    treat = {}
    if ipsi is not None:
        treat["ipsi"] = ipsi
    if contra is not None:
        treat["contra"] = contra
    return treat or None


def _describe_volumes(volumes: "pd.DataFrame", process: "Process") -> list[str]:
    """Say how large the volumes of a cohort are, and how often they miss disease."""
    from lypymc._answers.volumes.one_patient import what_a_miss_covers

    means = volumes.attrs
    size = f"{len(volumes)} patients are treated in {means['mean_levels']:.1f} levels on average"
    if len(process.sides) > 1:
        size += f", and {means['one_side_spared']:.0%} are spared on one side"
    return [
        f"{size}. The mean chance of a miss is {means['mean_missed']:.1%}.",
        what_a_miss_covers(process.sides, process.graph.levels),
    ]

"""The command `risk`, which summarises one patient's posterior risk in each level.

Imports inside functions save start-up time. This command must answer in a fraction of a second, so
it loads neither xarray nor, without --out, pandas.
"""

from typing import TYPE_CHECKING

import click

import lypymc as lp
from lypymc._cli import options
from lypymc._cli.answers import answer_options
from lypymc._cli.output import RESEARCH_ONLY, Printout, prints_result
from lypymc._cli.overwriting import Kind, check_output, overwrite_option, write_receipt
from lypymc._errors import InputError, listing

if TYPE_CHECKING:
    from lypymc._domain.arrays import Floats
    from lypymc._domain.process import Process

# The summary of one risk. Its keys are those of --json and the columns of --out.
type Summary = dict[str, float]


@click.command()
@answer_options.fit_options
@click.option(
    "--params", metavar="FILE", help="Fixed parameters of one of the three standard models."
)
@answer_options.patient_options(required=True)
@click.option(
    "--pattern", multiple=True, metavar="TEXT", help='Also the risk of, say, "contra III or IV".'
)
@options.accuracy_option
@answer_options.threshold_option
@click.option("--out", metavar="FILE.csv", help="Also write the risks as a table.")
@overwrite_option
@options.json_option
@prints_result
def risk(
    fit_choice: answer_options.FitChoice,
    params: str | None,
    patient: answer_options.PatientDescription,
    pattern: tuple[str, ...],
    accuracy: tuple[str, ...],
    threshold: float,
    out: str | None,
) -> Printout:
    """One patient's probability of disease in each level."""
    from lypymc._answers.risks import risk_draws
    from lypymc._fits.shipped import record_at

    if fit_choice.is_explicit and params is not None:
        flag = "--fit" if fit_choice.path else "--shipped"
        raise InputError(f"Give either {flag} or --params.")
    if out:
        check_output(out, Kind.RISKS, [fit_choice.path, params])
    if params is None:
        record = fit_choice.open()
        origin = str(fit_choice)
    else:
        record = record_at(params)
        origin = f"the {_model_name(record.process)} model ({record.process.graph}) at {params}"
    question = patient.question(accuracy)

    risks = risk_draws(record, question, None)
    by_side: dict[str, dict[str, Summary]] = {side: {} for side in record.process.sides}
    rows = {}
    for s, side in enumerate(record.process.sides):
        for v, level in enumerate(record.process.graph.levels):
            summary = _summarise(risks.draws[:, s, v], risks.from_prior[s, v], threshold)
            by_side[side][level] = summary
            rows[f"{side} {level}"] = summary
    by_pattern = {}
    for text in pattern:
        pattern_risk = risk_draws(record, question, text)
        by_pattern[text] = _summarise(pattern_risk.draws, pattern_risk.from_prior, threshold)
    rows |= by_pattern

    if out:
        import pandas as pd

        lp.write_csv(pd.DataFrame.from_dict(rows, orient="index").rename_axis("site"), out)
        write_receipt(out, Kind.RISKS)

    lines = [*_table_lines(rows, threshold), "", f"From {origin}."]
    if params:
        lines[-1] += " Fixed parameters give no interval."
    if risks.averaged_over:
        lines.append(f"Averaged over the fit's patients in: {listing(risks.averaged_over)}.")
    note = record.run.attrs.get("note")
    if note:
        lines.append(str(note))
    lines.append(RESEARCH_ONLY)
    return Printout(
        "\n".join(lines),
        {
            "risk": by_side,
            "patterns": by_pattern,
            "threshold": threshold,
            "averaged_over": risks.averaged_over,
            "source": origin,
            "notice": RESEARCH_ONLY,
            "note": note,
        },
    )


def _model_name(process: "Process") -> str:
    """Name the standard model that a file of parameters describes."""
    if process.crosses:
        return "midline"
    return "bilateral" if len(process.sides) == 2 else "unilateral"


def _summarise(draws: "Floats", from_prior: object, threshold: float) -> Summary:
    """Give the mean and 95% interval of one risk's draws, and set them against the threshold."""
    import numpy as np

    from lypymc._domain.arrays import INTERVAL

    mean = float(draws.mean())
    lower, upper = np.quantile(draws, INTERVAL).tolist()
    return {
        "mean": mean,
        "lower": lower,
        "upper": upper,
        "above": mean > threshold,
        "p_above": float((draws > threshold).mean()),
        "from_prior": bool(from_prior),
    }


def _table_lines(rows: dict[str, Summary], threshold: float) -> list[str]:
    """Lay out a header, and a line for each site or pattern."""
    width = max(12, *map(len, rows))
    above_title = f"P(>{100 * threshold:g}%)"
    lines = [f"{'':<{width}}   risk       95% interval{above_title:>11}"]
    for name, summary in rows.items():
        line = name.ljust(width)
        line += "{mean:7.1%}   {lower:6.1%} to {upper:6.1%}{p_above:11.0%}".format_map(summary)
        if summary["above"]:
            line += "  above"
        if summary["from_prior"]:
            line += "  (from the prior)"
        lines.append(line)
    return lines

"""The command `risk`."""

import click

from lypymc._cli import options
from lypymc._cli.answers.source import Patient, Source, patient_options, source_options
from lypymc._cli.output import RESEARCH_ONLY, Result, reporting
from lypymc._cli.overwriting import check_output, overwrite_option
from lypymc._errors import InputError, listing


def _line(name: str, entry: dict[str, float]) -> str:
    from lypymc._answers.marks import MARK

    interval = f"{entry['lower']:6.1%} to {entry['upper']:6.1%}"
    mark = "  above" if entry["above"] else ""
    mark += "  (from the prior)" if entry[MARK] else ""
    return f"{name:<12}{entry['mean']:7.1%}   {interval}{entry['p_above']:11.0%}{mark}"


@click.command()
@source_options
@click.option(
    "--params", metavar="FILE", help="Fixed parameters of one of the three standard models."
)
@patient_options(required=True)
@click.option(
    "--pattern", multiple=True, metavar="TEXT", help='Also the risk of, say, "contra III or IV".'
)
@options.accuracy_option
@options.threshold_option
@click.option("--out", metavar="FILE.csv", help="Also write the risks as a table.")
@overwrite_option
@options.json_option
@reporting
def risk(
    source: Source,
    params: str | None,
    patient: Patient,
    pattern: tuple[str, ...],
    accuracy: tuple[str, ...],
    threshold: float,
    out: str | None,
) -> Result:
    """One patient's probability of disease in each level."""
    import numpy as np

    from lypymc._answers.marks import MARK
    from lypymc._answers.risks import risk_draws
    from lypymc._domain.arrays import INTERVAL, Floats
    from lypymc._fits.shipped import record_at

    if source.named and params is not None:
        raise InputError(
            "Give either --fit or --params."
            if source.path
            else "Give either --shipped or --params."
        )
    if out:
        check_output(out, "table of risks", [source.path, params])
    record = source.open() if params is None else record_at(params)
    question = patient.question(accuracy)

    def summary(draws: "Floats", weak: object) -> dict[str, float]:
        lower, upper = np.quantile(draws, INTERVAL).tolist()
        mean, p_above = float(draws.mean()), float((draws > threshold).mean())
        return {
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "above": mean > threshold,
            "p_above": p_above,
            MARK: bool(weak),
        }

    found = risk_draws(record, question, None)
    averaged = found.averaged_over
    levels = {
        side: {
            level: summary(found.draws[:, s, v], found.from_prior[s, v])
            for v, level in enumerate(record.process.graph.levels)
        }
        for s, side in enumerate(record.process.sides)
    }
    stated = {text: risk_draws(record, question, text) for text in pattern}
    patterns = {text: summary(one.draws, one.from_prior) for text, one in stated.items()}
    rows = {f"{side} {v}": entry for side in levels for v, entry in levels[side].items()} | patterns
    if out:
        import pandas as pd

        from lypymc._data.cohorts.csv_writer import write_csv

        write_csv(pd.DataFrame.from_dict(rows, orient="index").rename_axis("site"), out)
    origin, note = str(source), record.run.attrs.get("note")
    if params:
        kind = "midline" if record.process.crosses else ("unilateral", "bilateral")[len(levels) - 1]
        origin = f"the {kind} model ({record.process.graph}) at {params}"
    width = max(12, *map(len, rows))
    lines = [
        f"{'':<{width}}   risk       95% interval{f'P(>{100 * threshold:g}%)':>11}",
        *(_line(name.ljust(width), entry) for name, entry in rows.items()),
        "",
        f"From {origin}." + (" Fixed parameters give no interval." if params else ""),
        *([f"Averaged over the fit's patients in: {listing(averaged)}."] if averaged else []),
        *([str(note)] if note else []),
        RESEARCH_ONLY,
    ]
    output = {
        "risk": levels,
        "patterns": patterns,
        "threshold": threshold,
        "averaged_over": averaged,
    }
    return Result(
        "\n".join(lines), output | {"source": origin, "notice": RESEARCH_ONLY, "note": note}
    )

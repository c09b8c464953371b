"""Commands that answer questions from a saved fit."""

from typing import Any

import click

from lypymc._cli import options
from lypymc._cli.output import RESEARCH_ONLY, Result, reporting
from lypymc._errors import InputError, listing

threshold_option = click.option(
    "--threshold",
    type=options.Between(0, 1),
    default=0.05,
    show_default=True,
    help="Mark the risks above this probability.",
)


def _pairs(flag: str, texts: tuple[str, ...], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not value:
            raise InputError(f"Cannot read {flag} {text}. Write it as in {example}.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice with different values. Remove one.")
    return pairs


def _line(name: str, entry: dict[str, Any]) -> str:
    interval = f"{entry['lower']:6.1%} to {entry['upper']:6.1%}"
    mark = "  above" if entry["above"] else ""
    return f"{name:<12}{entry['mean']:7.1%}   {interval}{entry['p_above']:11.0%}{mark}"


@click.command()
@click.option(
    "--fit", metavar="FIT.nc", help="A saved fit. By default the shipped one of the paper."
)
@click.option(
    "--params", metavar="FILE", help="Fixed parameters of one of the three standard models."
)
@click.option("--t-category", required=True, metavar="0..4", help="The tumour's T-category.")
@click.option(
    "--midline",
    required=True,
    type=click.Choice(["yes", "no", "unknown"], case_sensitive=False),
    help="Whether the tumour extends over the midline.",
)
@click.option(
    "--modality", default="CT", show_default=True, help="Every level counts as read on it."
)
@click.option("--ipsi", multiple=True, metavar="II,III", help="The positive ipsilateral levels.")
@click.option("--contra", multiple=True, metavar="II", help="The positive contralateral levels.")
@click.option(
    "--finding",
    multiple=True,
    metavar="FNA:contra:II=yes",
    help="Add or override one reading: yes, no or unknown. Can be repeated.",
)
@click.option(
    "--pattern", multiple=True, metavar="TEXT", help='Also the risk of, say, "contra III or IV".'
)
@click.option(
    "--given",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Another column that the model depends on, as in age=60. Can be repeated.",
)
@options.accuracy_option
@threshold_option
@click.option("--out", metavar="FILE.csv", help="Also write the risks as a table.")
@options.json_option
@reporting
def risk(
    fit: str | None, params: str | None, threshold: float, out: str | None, **asked: Any
) -> Result:
    """One patient's probability of disease in each level."""
    import numpy as np

    from lypymc._answers.process import open_process
    from lypymc._answers.published import SHIPPED, process_at
    from lypymc._answers.risks import risk_draws

    if fit is not None and params is not None:
        raise InputError("Give either --fit or --params.")
    if out:
        options.check_output(out, [fit, params])
    process = (
        open_process(SHIPPED if fit is None else fit) if params is None else process_at(params)
    )
    columns = _pairs("--given", asked["given"], "age=60")
    if fixed := {"t_category", "midline"} & set(columns):
        raise InputError(f"--given cannot set {listing(fixed)}, which has a flag of its own.")
    question = (
        asked["midline"],
        asked["modality"],
        (",".join(asked["ipsi"]), ",".join(asked["contra"])),
        _pairs("--finding", asked["finding"], "FNA:contra:II=yes"),
        options.accuracies(asked["accuracy"]),
        columns | {"t_category": asked["t_category"]},
    )

    def summary(draws: np.ndarray) -> dict[str, Any]:
        lower, upper = np.quantile(draws, (0.025, 0.975)).tolist()
        mean, p_above = float(draws.mean()), float((draws > threshold).mean())
        return {
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "above": mean > threshold,
            "p_above": p_above,
        }

    draws, averaged = risk_draws(process, None, *question)
    levels = {
        side: {level: summary(draws[:, s, v]) for v, level in enumerate(process.spec.graph.levels)}
        for s, side in enumerate(process.spec.sides)
    }
    patterns = {text: summary(risk_draws(process, text, *question)[0]) for text in asked["pattern"]}
    rows = {f"{side} {v}": entry for side in levels for v, entry in levels[side].items()} | patterns
    if out:
        import pandas as pd

        from lypymc._data.writer import write_csv

        write_csv(pd.DataFrame.from_dict(rows, orient="index").rename_axis("site"), out)
    source = fit or params or "the paper's model of 833 patients with oropharyngeal cancer (lyDATA)"
    if params:
        kind = "midline" if process.spec.crosses else ("unilateral", "bilateral")[len(levels) - 1]
        source = f"the {kind} model ({process.spec.graph}) at {params}"
    width = max(12, *map(len, rows))
    lines = [
        f"{'':<{width}}   risk       95% interval{f'P(>{100 * threshold:g}%)':>11}",
        *(_line(name.ljust(width), entry) for name, entry in rows.items()),
        "",
        f"From {source}." + (" Fixed parameters give no interval." if params else ""),
        *([f"Averaged over the fit's patients in: {listing(averaged)}."] if averaged else []),
        RESEARCH_ONLY,
    ]
    record = {
        "risk": levels,
        "patterns": patterns,
        "threshold": threshold,
        "averaged_over": averaged,
    }
    return Result("\n".join(lines), record | {"source": source, "notice": RESEARCH_ONLY})


@click.command()
@click.argument("fit", metavar="FIT.nc")
@click.option("--out", required=True, metavar="REPORT.html", help="Where to write the page.")
@threshold_option
@reporting
def report(fit: str, out: str, threshold: float) -> Result:
    """Write one self-contained HTML page about a fit, with a risk calculator."""
    from lypymc._report.page import write_report

    options.check_output(out, [fit])
    write_report(fit, out, threshold=threshold)
    return Result(f"Wrote {out}.")

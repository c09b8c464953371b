"""Measure what a trend in spread adds to `best`, and what it does to the paper's 15 risks.

python -m analysis.trend
"""

import numpy as np
import pymc as pm

import lypymc as lp
from analysis import published
from analysis.real import real_cohort

THRESHOLD = 0.05


def main() -> None:
    cohort = real_cohort()
    graph = lp.Graph()
    models = {name: lp.load_model(name)(cohort, graph) for name in ("given_midline", "trend")}
    models["midline"] = lp.midline_model(cohort)
    models["best"] = lp.load_model("best")(cohort, graph)
    models["best with a trend"] = lp.load_model("best")(cohort, graph, trend=True)
    with pm.Model(coords=graph.coords) as models["midline with a trend"]:
        speeding_up = lp.by_step(pm.Normal("trend") * (np.arange(10) - 3) / 3)
        lp.observe(cohort, lp.shift(lp.paper_spread(graph), speeding_up), times=lp.paper_times())

    fits = {name: lp.sample(model, seed=1, progress=False) for name, model in models.items()}
    for name, fit in fits.items():
        line = f"{name}: {fit.attrs['log_evidence']:.2f} ± {fit.attrs['log_evidence_se']:.2f}"
        if "trend" in fit["posterior"]:
            trend = fit["posterior"]["trend"]
            line += f", trend {trend.mean():.2f} ± {trend.std():.2f}"
        print(line)

    risks = published.RISKS.drop(columns="published").rename(columns={"midline": "extension"})
    compared = ["midline", "given_midline", "trend"]
    for name in compared:
        cases = published.RISKS.itertuples()
        risks[name] = [published.risk_of(fits[name], case).mean().item() for case in cases]
    risks["crosses"] = (risks["midline"] > THRESHOLD) != (risks["trend"] > THRESHOLD)
    print(risks.round(4).to_string())


if __name__ == "__main__":
    main()

"""Measure what the variant `best` gains over the paper's model, and what it does to its risks.

python -m analysis.better_model

`best` was chosen on these same patients, so all of these figures flatter it.
"""

import tempfile
import warnings
from pathlib import Path

import lypymc as lp
from analysis import published
from analysis.real import real_cohort
from lypymc._model.gallery import gallery


def main() -> None:
    cohort = real_cohort()
    builders = {name: lp.load_model(name) for name in ("midline", "crossing_by_t", "best")}
    fits = {name: lp.sample(build(cohort, lp.Graph()), seed=1) for name, build in builders.items()}
    print(lp.compare(fits).round(2).to_string())

    # The clinic knows midline status, so predicting it is worth nothing there.
    source = gallery()["best"].read_text()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "best_given_midline.py")
        path.write_text(source.replace("mixing=mixing)", 'mixing=mixing, midline="given")'))
        given = {"midline": lp.load_model("given_midline"), "best": lp.load_model(path)}
    given_fits = {
        name: lp.sample(build(cohort, lp.Graph()), seed=1) for name, build in given.items()
    }
    print(lp.compare(given_fits).round(2).to_string())

    print(lp.cross_validate(builders, cohort, seed=1).round(1).to_string())

    # The paper's cases name no subsite or HPV status, so `best` averages over the patients.
    risks = published.RISKS.copy()
    with warnings.catch_warnings(action="ignore", category=lp.LypymcWarning):
        for column, name in (("the paper's model", "midline"), ("best", "best")):
            cases = published.RISKS.itertuples()
            risks[column] = [published.risk_of(fits[name], case).mean().item() for case in cases]
    print(risks.round(3).to_string())


if __name__ == "__main__":
    main()

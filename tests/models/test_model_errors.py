"""Mistakes in a model file get a message in the user's terms."""

import pymc as pm
import pytest

import lypymc as lp
from tests.helpers import ROOT, random_table, refusal

MISTAKES = {
    "shape": ('"b_ipsi", dims="level"', '"b_ipsi", dims="arc"', "line"),
    "no dims": (
        '"t", dims="arc"',
        '"t"',
        "t has the shape (), but must have (4,): one value for each arc",
    ),
    "range": ('pm.Uniform("t", dims', 'pm.Normal("t", dims', "must lie between 0 and 1"),
    "column": ('lp.by("t_group", p_eps)', 'lp.by("smoker", p_eps)', "no column 'smoker'"),
    "table column": (
        "    with pm",
        '    cohort.table["smoker"]\n    with pm',
        "the tables lack it",
    ),
    "without by": ('lp.by("t_group", p_eps)', "p_eps", "use by(column, ...)"),
    "label": ('"advanced": advanced', '"late": advanced', "needs one for each of early, advanced"),
    "patients": ('lp.by("t_group", p_eps)', 'lp.by("sex", {"male": 0.1})', "sex is 'female'"),
    "sum": ('"early": early', '"early": early / 2', "times for 'early' sums to 0.5"),
    "levels": ("graph.coords", '{"level": list("ABCDEF"), "arc": range(4)}', "coordinate 'level'"),
    "component": ('lp.by("t_group", p_eps)', 'lp.by("component", p_eps)', "give `observe` mixing="),
    "partner": ("b_contra=b_contra,", "", "b_crossed, so it needs b_contra"),
    "syntax": ("def build(", "def build((", "mine.py, line"),
    "import": ("import pymc", "import absent_package, pymc", "line 3: ModuleNotFoundError"),
    "labelled": (
        "b_contra=b_contra,",
        'b_contra=cohort.table["age"][:6] / 100,',
        "read by position",
    ),
    "order": (
        "graph.coords |",
        'graph.coords | {"stage": ["advanced", "early"]} |',
        "in another order",
    ),
    "unnamed": ('pm.Uniform("alpha")', "pm.Uniform.dist()", "not in this model"),
    "reserved": ('pm.Uniform("alpha")', 'pm.Uniform("site")', "Rename the model's variable"),
    "no build": ("def build", "def make", "must define a function build"),
    "no return": ("return model", "pass", "return model"),
    "no observe": ("lp.observe(cohort, spread, times=times)", "pass", "must call lypymc.observe"),
    "discrete": ('pm.Uniform("alpha")', 'pm.Bernoulli("alpha", 0.5)', "alpha are discrete"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_message(mistake, tmp_path):
    old, new, words = MISTAKES[mistake]
    text = (ROOT / "tests" / "samples" / "spelled_out.py").read_text()
    assert old in text
    (tmp_path / "mine.py").write_text(text.replace(old, new))
    random_table(20, 0).to_csv(tmp_path / "t.csv", index=False)
    message = refusal(
        "fit", tmp_path / "t.csv", "--model", tmp_path / "mine.py", "--out", tmp_path / "f.nc"
    )
    assert words in message
    assert len(message.splitlines()) <= 2
    assert "pytensor" not in message.lower()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: lp.paper_spread(g, p_eps=0.1), "no rate 'p_eps'"),
        (lambda g: lp.paper_spread(g, alpha=0.1, b_crossed=None), "Give one of the two"),
        (lambda g: (pm.Beta("alpha", 2, 2), lp.paper_spread(g)), "Pass it on as an argument"),
        (lambda g: lp.paper_spread(g).replace(grow=0.1), "no rate 'grow'"),
    ],
)
def test_mistakes_with_the_papers_priors(call, words):
    with pm.Model(coords=lp.Graph().coords), pytest.raises(lp.InputError, match=words):
        call(lp.Graph())

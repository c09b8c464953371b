"""Against files that the released lyscripts wrote, and against lymph-model."""

import gzip
import json

import emcee
import numpy as np
import pytest
import yaml
from lymph import models
from scipy.stats import binom

import lypymc as lp
from analysis import peer
from tests.helpers import PUBLISHED, refusal, run
from tests.samples.lyscripts.write_samples import GRAPH, HERE, table

NAMES = sorted(path.stem for path in HERE.glob("*.yaml"))
pytestmark = pytest.mark.filterwarnings("ignore:lyscripts samples with", "ignore:Named param")


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lyscripts")
    for name in NAMES:
        (folder / name).write_bytes(gzip.decompress((HERE / f"{name}.hdf5.gz").read_bytes()))
    return folder


def peer_model(name):
    """Build a configuration's model in lymph-model."""
    config = yaml.safe_load((HERE / f"{name}.yaml").read_text())
    settings = config["model"]
    model_class = getattr(models, settings.get("class_name", "Unilateral"))
    constructor = getattr(model_class, settings.get("constructor", "binary"))
    graph = {}
    for kind, nodes in config["graph"].items():
        graph |= {(kind, node): children for node, children in nodes.items()}
    model = constructor(
        graph_dict=graph,
        max_time=settings.get("max_time", 10),
        named_params=settings.get("named_params"),
        **settings.get("kwargs", {}),
    )
    for stage, prior in config["distributions"].items():
        if prior.get("kind") == "parametric":
            model.set_distribution(stage, peer.late)
        else:
            steps = np.arange(model.max_time + 1)
            model.set_distribution(stage, binom.pmf(steps, model.max_time, prior["params"]["p"]))
    for modality, accuracy in config["modalities"].items():
        model.set_modality(modality, **accuracy)
    return model


def peer_risk(model, **question):
    """Return a side, and lymph-model's risk of its level III if CT shows only ipsilateral II."""
    ipsi = {"CT": {"I": False, "II": True, "III": False}}
    if isinstance(model, models.Unilateral):
        return "ipsi", model.risk({"III": True}, given_diagnosis=ipsi, **question)
    diagnosis = {"ipsi": ipsi, "contra": {"CT": dict.fromkeys(GRAPH.levels, False)}}
    involvement = {"ipsi": {}, "contra": {"III": True}}
    return "contra", model.risk(involvement, given_diagnosis=diagnosis, **question)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_likelihood_and_risks_of_imported_samples(name, samples):
    config = lp.lyscripts.read_config(HERE / f"{name}.yaml")
    cohort = lp.read_cohort(table())
    stored = emcee.backends.HDFBackend(samples / name, read_only=True)
    theirs = peer_model(name)
    assert list(config.parameter_names) == list(theirs.named_params)

    fit = lp.lyscripts.read_samples(samples / name, config, cohort)
    bare = lp.lyscripts.read_samples(samples / name, config)
    model = config(cohort)
    stage = "c" if name == "bilateral" else "late"
    columns = {"central": False} if name == "central" else {}
    for walker, midline in enumerate([True, False, None]):
        params = {rv.name: fit["posterior"][rv.name].values[walker, 1] for rv in model.free_RVs}
        assert lp.log_likelihood(model, params) == pytest.approx(
            stored.get_log_prob()[1, walker], abs=1e-9
        )
        question = {"given_params": stored.get_chain()[1, walker], "t_stage": stage}
        if isinstance(theirs, models.Midline):
            question["midext"] = midline
        side, wanted = peer_risk(theirs, **question)
        risks = lp.risk(bare, t_category=4, midline=question.get("midext"), ipsi="II", **columns)
        risk = risks.sel(chain=walker, draw=1, side=side, level="III").item()
        assert risk == pytest.approx(wanted, abs=1e-9)
    assert 0 < lp.prevalence(fit, "ipsi II")["predicted"].mean() < 1
    assert not any("patient" in node.dims for node in bare.subtree)


@pytest.mark.parametrize("name", NAMES)
def test_names_convert_both_ways(name):
    theirs = peer_model(name).get_params()
    assert lp.lyscripts.to_lymph(lp.lyscripts.from_lymph(theirs)) == theirs


def test_the_published_means_convert():
    theirs = peer.make("Midline", lp.Graph())
    assert lp.lyscripts.to_lymph(PUBLISHED) == peer.translate(theirs, PUBLISHED)
    assert lp.lyscripts.from_lymph(peer.translate(theirs, PUBLISHED)) == PUBLISHED
    with pytest.raises(lp.InputError, match="no counterpart"):
        lp.lyscripts.from_lymph({"hpv_TtoII_spread": 0.1})


def edited(tmp_path, old, new):
    text = (HERE / "midline.yaml").read_text()
    assert old in text
    (tmp_path / "config.yaml").write_text(text.replace(old, new))
    return tmp_path / "config.yaml"


def test_max_llh_is_the_consensus_on_the_command_line(tmp_path, samples):
    text = (HERE / "midline.yaml").read_text()
    modalities = text[text.index("  CT") : text.index("model:")]
    config = edited(tmp_path, modalities, "  max_llh: {spec: 1, sens: 1}\n")
    table().to_csv(tmp_path / "t.csv", index=False)
    files = ["--config", config, "--samples", samples / "midline", "--out", tmp_path / "f.nc"]
    run("import-samples", tmp_path / "t.csv", *files)
    answer = run("risk", "--fit", tmp_path / "f.nc", "--t-category=1", "--midline=no", "--json")
    assert answer["risk"]["ipsi"]["I"]["mean"] > 0

    params = lp.lyscripts.from_lymph(dict.fromkeys(peer_model("midline").get_params(), 0.2))
    (tmp_path / "p.json").write_text(json.dumps(params))
    loglik = ["loglik", tmp_path / "t.csv", "--params", tmp_path / "p.json", "--json"]
    plain = run(*loglik, "--levels=I,II,III", "--arcs=I-II,I-III,II-III")
    assert run(*loglik, "--model", config)["log_likelihood"] == pytest.approx(
        plain["log_likelihood"]
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version: 1", "", "needs `version: 1`"),
        (
            "class_name: Midline",
            "external_file: model.py",
            "model.external_file cannot be honoured",
        ),
        ("Midline", "HPVUnilateral", "model.class_name must be one of"),
        ("Midline", "Midline\n  kwargs: {use_mixin: false}", "model.kwargs.use_mixin cannot be"),
        ("Midline", "Midline\n  kwargs: {use_mixing: false}", "never applies the sampled"),
        ("Midline", "Midline\n  named_params: [spread]", "model.named_params cannot be honoured"),
        ("Midline", "Midline\nsampling: {dataset: other}", "no samples called 'other'"),
        ("Midline", "Bilateral", "has 12 parameters, but"),
        ("[III, II, I]", "[II, I]", "graph.tumor.T cannot be honoured"),
        ("III: []", "III: [I]", "cycle"),
        ("func: binomial", "func: poisson", "distributions.early.func must be"),
        ("sens: 0.85", "sens: 85", "Write 81% as 0.81"),
        ("p: 0.3", "p: 0,3", "params.3 cannot be honoured"),
        ("p: 0.3", "p:0.3", "cannot be honoured"),
        ("sens: 0.85", "sens: yes", "a plain number"),
        ("Midline", "Midline\nmodel: {}", "model is given twice"),
        ("modalities", "modalites", "is modalities meant"),
        ("graph:", "graph: [", "as YAML"),
    ],
)
def test_what_cannot_be_honoured_is_named(old, new, words, tmp_path, samples):
    arguments = ["--config", edited(tmp_path, old, new), "--samples", samples / "midline"]
    assert words in refusal("import-samples", *arguments, "--out", tmp_path / "f.nc")


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("\n  max_time: 7", "ignores model.max_time"),
        ("\nscenarios: []\ndata: {source: x.csv}", "scenarios, data.source"),
    ],
)
def test_what_changes_nothing_gets_a_warning(addition, words, tmp_path):
    with pytest.warns(lp.LypymcWarning, match=words):
        lp.lyscripts.read_config(edited(tmp_path, "Midline", "Midline" + addition))


@pytest.mark.parametrize(("stage", "ours"), [("eps", "eps_p"), ("adv", "adv_p"), ("a", "p_a")])
def test_a_stage_shares_no_parameter_by_its_name(stage, ours, tmp_path):
    def config_with(name):
        content = yaml.safe_load((HERE / "midline.yaml").read_text())
        content["distributions"] = {name: {"kind": "parametric"}, "late": {"kind": "parametric"}}
        content["data"] = {"mapping": {0: name, 1: name, 2: name, 3: "late", 4: "late"}}
        (tmp_path / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
        return lp.lyscripts.read_config(tmp_path / "config.yaml")

    likelihoods = []
    for config in map(config_with, ["early", stage]):
        theirs = {name: 0.03 * (i + 1) for i, name in enumerate(config.parameter_names)}
        params = lp.lyscripts.from_lymph(theirs)
        assert lp.lyscripts.to_lymph(params) == theirs
        likelihoods.append(lp.log_likelihood(config(lp.read_cohort(table())), params))
    assert ours in params
    assert likelihoods[1] == pytest.approx(likelihoods[0])
    assert lp.lyscripts.from_lymph({"adv_p": 0.4}) == {"p_adv": 0.4}

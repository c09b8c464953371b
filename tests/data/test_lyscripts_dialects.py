"""The older dialects, against files that lyscripts 0.7.3 and 1.0.0a2 wrote."""

import gzip
import shutil

import emcee
import h5py
import numpy as np
import pytest

import lypymc as lp
from tests.helpers import PUBLISHED, random_cohort, refusal, run
from tests.samples.lyscripts import write_samples
from tests.samples.lyscripts.write_older_samples import HERE, table

NAMES = sorted(f"{path.parent.name}/{path.stem}" for path in HERE.glob("*/*.yaml"))
OLDEST = "0.7.3/midline"
ALPHA = "1.0.0a2/midline"
pytestmark = pytest.mark.filterwarnings(
    "ignore:lyscripts samples with",
    "ignore:.*these settings are not used",
    "ignore:.*data_cleaning_modalities leaves out",
)


def unpacked(name, folder):
    (folder / "s.hdf5").write_bytes(gzip.decompress((HERE / f"{name}.hdf5.gz").read_bytes()))
    return folder / "s.hdf5"


def edited(name, folder, old, new):
    text = (HERE / f"{name}.yaml").read_text()
    assert old in text
    (folder / "params.yaml").write_text(text.replace(old, new))
    return folder / "params.yaml"


def patients(name):
    return lp.read_cohort(table(name.split("/")[0]))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_imported_samples_have_their_stored_likelihood(name, tmp_path):
    config = lp.lyscripts.read_config(HERE / f"{name}.yaml")
    samples = unpacked(name, tmp_path)
    cohort = patients(name)
    open_order = name in (ALPHA, "1.0.0a2/unmixed")
    fit = lp.lyscripts.read_samples(samples, config, cohort if open_order else None)
    model = config(cohort)
    stored = emcee.backends.HDFBackend(samples, read_only=True)
    for walker in (0, 5):
        params = {rv.name: fit["posterior"][rv.name].values[walker, 1] for rv in model.free_RVs}
        wanted = stored.get_log_prob()[1, walker]
        assert lp.log_likelihood(model, params) == pytest.approx(wanted, abs=1e-9)


def test_the_papers_configuration_is_the_papers_model(tmp_path):
    text = (HERE / f"{ALPHA}.yaml").read_text()
    graph = "graph: {tumor: {T: [I, II, III, IV, V, VII]}, lnl: {I: [II], II: [III], III: [IV], "
    graph += "IV: [V], V: [], VII: []}}\nmodalities: {max_llh: [1.0, 1.0]}\n"
    model = text[text.index("model:") : text.index("  modalities")]
    (tmp_path / "params.yaml").write_text(graph + model)
    cohort = random_cohort(30, 1, modalities=("CT", "MRI"))
    theirs = lp.lyscripts.read_config(tmp_path / "params.yaml")(cohort)
    wanted = lp.log_likelihood(lp.midline_model(cohort), PUBLISHED)
    assert lp.log_likelihood(theirs, PUBLISHED) == pytest.approx(wanted)


def test_the_command_imports_the_oldest_samples_and_then_needs_the_midline_status(tmp_path):
    files = ["--config", HERE / f"{OLDEST}.yaml", "--samples", unpacked(OLDEST, tmp_path)]
    run("import-samples", *files, "--out", tmp_path / "f.nc")
    risk = ["risk", "--fit", tmp_path / "f.nc", "--t-category=1", "--json"]
    lateral, crossed = (run(*risk, f"--midline={m}")["risk"] for m in ("no", "yes"))
    assert lateral["contra"]["II"]["mean"] != pytest.approx(crossed["contra"]["II"]["mean"])
    assert "midline" in refusal(*risk)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (ALPHA, "", ""),
        ("midline", "version: 1", ""),
        (OLDEST, "MidlineBilateral", "Bilateral"),
    ],
)
def test_an_open_order_needs_the_tables(name, old, new, tmp_path):
    config = lp.lyscripts.read_config(edited(name, tmp_path, old, new))
    samples = tmp_path / "s"
    with h5py.File(samples, "w") as file:
        file["mcmc/chain"] = np.full((1, 4, len(config.parameter_names)), 0.5)
        file["mcmc"].attrs["iteration"] = 1
    with pytest.raises(lp.InputError, match="Give the tables that were sampled"):
        lp.lyscripts.read_samples(samples, config)


def test_the_likelihood_finds_the_order_of_another_release(tmp_path):
    config = lp.lyscripts.read_config(HERE / "midline.yaml")
    samples = unpacked("midline", tmp_path)
    earlier = shutil.copy(samples, tmp_path / "earlier.hdf5")
    with h5py.File(earlier, "r+") as file:
        chain = file["mcmc/chain"]
        wanted = chain[:2, :, -1].T
        chain[:] = np.roll(chain, 1, axis=2)
    fit = lp.lyscripts.read_samples(earlier, config, lp.read_cohort(write_samples.table()))
    np.testing.assert_allclose(fit["posterior"]["p_eps"], wanted)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "noticed"),
    [
        (ALPHA, lambda: pytest.raises(lp.InputError, match="no known order gives")),
        (OLDEST, lambda: pytest.warns(lp.LypymcWarning, match="not those of these patients")),
    ],
)
def test_other_patients_are_noticed(name, noticed, tmp_path):
    config = lp.lyscripts.read_config(HERE / f"{name}.yaml")
    with noticed():
        lp.lyscripts.read_samples(unpacked(name, tmp_path), config, patients(name).select("age>45"))


def test_a_given_midline_status_that_is_unknown_gets_a_warning():
    config = lp.lyscripts.read_config(HERE / f"{OLDEST}.yaml")
    cohort = patients(ALPHA)
    with pytest.warns(lp.LypymcWarning, match=f"{cohort.table.midline.isna().sum()} patients lack"):
        config(cohort)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (OLDEST, "trans_symmetric: false", "evolve_midext: true", "evolve_midext cannot be"),
        (OLDEST, "trans_symmetric", "trans_symetric", "model.kwargs.trans_symetric cannot be"),
        (OLDEST, "[early, late]", "[early]", "model.t_stages must list early and late"),
        (OLDEST, "  max_t: 10\n", "", "model.max_t is missing"),
        (OLDEST, "prob: 0.3", "prob: 30", "model.first_binom_prob must lie between"),
        (OLDEST, "[0.7, 0.85]", "[0.7]", "modalities.CT.sens is missing"),
        (OLDEST, "[0.7, 0.85]", "[0,7, 0,85]", "modalities.CT must list at most"),
        (OLDEST, "model:", "inference_modalities: {modalities: [PET]}\nmodel:", "names PET"),
        (OLDEST, "model:", "inference_modalites: {}\nmodel:", "is inference_modalities meant"),
        (OLDEST, "model:", "data: {side: contra}\nmodel:", "data.side belongs to lyscripts 1.0"),
        (OLDEST, "graph:", "version: 2\ngraph:", "this version is unknown"),
        (ALPHA, "use_central", "use_midext_evo", "use_central is true by default"),
        (ALPHA, "max_time: 10}", "max_time: 8}", "late.max_time must equal the model's 10"),
        (ALPHA, "{parametric:", "{frozen: binomial, parametric:", "late.frozen cannot be"),
        (ALPHA, "late:", "advanced:", "model.distributions must have one entry for each"),
        (ALPHA, "Midline", "Unilateral\n  side: contra", "model.side other than ipsi"),
        ("midline", "class_name", "class", "in 1.0 the class is model.class_name"),
    ],
)
def test_what_cannot_be_honoured_is_named(name, old, new, words, tmp_path):
    with pytest.raises(lp.InputError, match=f"params.yaml: .*{words}"):
        lp.lyscripts.read_config(edited(name, tmp_path, old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (OLDEST, "MidlineBilateral", "Unilateral", "not used here: model.kwargs.trans_symmetric"),
        (OLDEST, "trans_symmetric: false", "base_symmetric: true", "0.4 ignores"),
        (ALPHA, "[CT, pathology]", "[CT]", "model.modalities leaves out pathology"),
    ],
)
def test_what_a_release_ignores_gets_a_warning(name, old, new, words, tmp_path):
    with pytest.warns(lp.LypymcWarning, match=words):
        lp.lyscripts.read_config(edited(name, tmp_path, old, new))


def test_tempered_samples_are_refused(tmp_path):
    path = edited(OLDEST, tmp_path, "model:", "sampling: {temp_schedule: [0, 0.5]}\nmodel:")
    with pytest.raises(lp.InputError, match="temp_schedule does not end in 1"):
        lp.lyscripts.read_samples(unpacked(OLDEST, tmp_path), lp.lyscripts.read_config(path))


def test_a_mapping_may_start_from_early_and_late(tmp_path):
    mapping = "data: {mapping: {early: late, late: early}}\nmodel:"
    swapped = lp.lyscripts.read_config(edited("midline", tmp_path, "model:", mapping))
    plain = lp.lyscripts.read_config(HERE / "midline.yaml")
    params = lp.lyscripts.from_lymph(dict.fromkeys(plain.parameter_names, 0.2))
    made = write_samples.table()
    mirrored = made.assign(t_category=np.where(made.t_category > 2, 1, 4))
    assert lp.log_likelihood(swapped(lp.read_cohort(made)), params) == pytest.approx(
        lp.log_likelihood(plain(lp.read_cohort(mirrored)), params)
    )

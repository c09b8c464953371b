"""Made-up tables, and shortcuts that several test files use."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from click.testing import CliRunner

import lypymc as lp
from lypymc._cli.main import main
from lypymc._fits.parameter_files import PUBLISHED_MEANS, nested, to_arrays
from lypymc._inference.density import Density, parameter_axes
from lypymc._inference.sampling.nuts import as_fit
from lypymc._model.quantities import INTERPRETED

ROOT = Path(__file__).parents[1]
PUBLISHED = dict(PUBLISHED_MEANS)
SIDES = ("ipsi", "contra")
ANSWERS = np.array([False, True, None])


def random_table(n, seed, *, graph=None, modalities=("pathology",), missing=0.15):
    rng = np.random.default_rng(seed)

    def answers(share):
        codes = np.where(rng.random(n) < missing, -1, rng.random(n) < share)
        codes[0] = 0  # Every column is reported at least once.
        return ANSWERS[codes]

    columns = {
        "id": [f"made-up-{seed}-{i}" for i in range(n)],
        "hospital": rng.choice(["North", "South", "Süd-West"], n),
        "subsite": rng.choice(["C01", "C09.1", "C32.0"], n),
        "age": rng.choice([45, 55, 60, 70], n),
        "sex": rng.choice(["female", "male"], n),
        "hpv_status": answers(0.6),
        "central": answers(0.1),
        "t_category": rng.integers(0, 5, n),
        "midline": answers(0.3),
    }
    for modality in modalities:
        for side in SIDES:
            for level in (graph or lp.Graph()).levels:
                columns[f"{modality}_{side}_{level}"] = answers(0.35 if side == "ipsi" else 0.15)
    columns |= {"nicotine_abuse": answers(0.6), "alcohol_abuse": answers(0.4)}
    return pd.DataFrame(columns)


def as_lydata(table, *, old=False):
    """A flat table with the three header rows of lyDATA."""

    def title(name):
        if match := re.fullmatch(r"(.+)_(ipsi|contra)_(.+)", name):
            return match.groups()
        name = {"t_category": "t_stage", "midline": "extension", "hospital": "institution"}.get(
            name, name
        )
        if name in ("t_stage", "extension", "subsite", "central"):
            return "tumor", "1" if old else "core", name
        return "patient", "#" if old else "core", name

    nested = table.set_axis(pd.MultiIndex.from_tuples(map(title, table)), axis=1)
    return nested[sorted(nested, key=lambda column: column[0] != "patient")]


def random_cohort(n, seed, **options):
    return lp.read_cohort(random_table(n, seed, **options))


def random_graph(rng, n_levels):
    levels = list(rng.permutation(["I", "II", "III", "IV", "V", "VII"])[:n_levels])
    pairs = [(a, b) for i, a in enumerate(levels) for b in levels[i + 1 :] if rng.random() < 0.6]
    return lp.Graph(
        levels=rng.permutation(levels), arcs=[pairs[i] for i in rng.permutation(len(pairs))]
    )


def random_params(model, seed):
    """Values between 0 and 1 for every parameter, shaped like a parameter file."""
    rng = np.random.default_rng(seed)
    return {
        name: nested(rng.uniform(0.03, 0.5, [len(axis) for axis in axes]), axes)
        for name, axes in parameter_axes(model).items()
    }


def fit_at(model, *params):
    """A fit whose draws are the given parameters, without sampling."""
    density, axes = Density(model), parameter_axes(model)
    # Many tests repeat one draw hundreds of times, and it need be read only once.
    distinct = {id(one): one for one in params}
    converted = {key: to_arrays(one, axes, "params") for key, one in distinct.items()}
    arrays = [converted[id(one)] for one in params]
    points = density.unconstrain({name: np.array([a[name] for a in arrays]) for name in axes})
    return as_fit(density, points[None], {})


def values(mapping):
    return np.array(list(mapping.values()))


def patient_logp(model, findings=None):
    """For a model without free parameters."""
    rv = model["findings"]
    value = model.rvs_to_values[rv].data if findings is None else findings
    return pm.logp(rv, value).eval(mode=INTERPRETED)


def invoke(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def run(*arguments):
    """Standard output of a command that must succeed, parsed if it is JSON."""
    result = invoke(*arguments)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def refusal(*arguments):
    """The message of a command that must fail on bad input."""
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (2, ""), result.output
    return result.stderr

"""`write FILE` stores log-densities and gradients, and `check FILE` computes them again.

The second needs only NumPy and Numba, and so can run on an emulated processor.
"""

import pickle
import platform
import sys
from pathlib import Path

import numpy as np

from lypymc._kernel.running.calls import Runner


def models():
    import pymc as pm

    import lypymc as lp
    from tests.helpers import random_cohort
    from tests.models.test_likelihood import FEATURES, RAW

    cohort, graph = random_cohort(200, 0, modalities=RAW), lp.Graph()
    yield "the paper's model", lp.midline_model(cohort)
    dims = {"b": "level", "g": "level", "t": "arc"}
    for feature, names in FEATURES.items():
        with pm.Model(coords=graph.coords) as model:
            rates = {
                name: name == "cascade" or pm.Beta(name, 2, 5, dims=dims.get(name[0]))
                for name in ["b_ipsi", "t", *names]
            }
            effect, mixing = lp.frailty(pm.HalfNormal("sd"), nodes=3)
            spread = lp.shift(lp.Spread(graph, **rates), effect)
            lp.observe(cohort, spread, times=lp.paper_times(), mixing=mixing, readings=RAW)
        yield feature, model


def results(program, points):
    gradients = np.empty_like(points)
    return Runner(program).logp(points, gradients), gradients


def write(path):
    from lypymc._inference.density import Density

    cases, rng = {}, np.random.default_rng(0)
    for name, model in models():
        density = Density(model)
        points = density.centre + rng.normal(size=(20, len(density.centre)))
        cases[name] = density.program, points, results(density.program, points)
    path.write_bytes(pickle.dumps(cases))


def check(path):
    cases, worst = pickle.loads(path.read_bytes()), 0.0
    for name, (program, points, stored) in cases.items():
        for found, wanted in zip(results(program, points), stored, strict=True):
            error = np.max(np.abs(found - wanted) / (1 + np.abs(wanted)))
            if not error < 1e-10:
                sys.exit(f"{name}: the results differ by {error:.1e}.")
            worst = max(worst, error)
    source = "compiled" if "numba" in sys.modules else "cached"
    print(f"{platform.machine()}, {source}: {len(cases)} models agree within {worst:.1e}.")


if __name__ == "__main__":
    {"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))

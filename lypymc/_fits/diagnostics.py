"""A fit's parameters, and whether its chains can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lypymc._core import convergence
from lypymc._errors import InputError

MAX_R_HAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Diagnosis:
    table: pd.DataFrame
    chains: int
    draws: int
    divergences: int | None

    @property
    def max_r_hat(self) -> float:
        return float(self.table["r_hat"].max())

    @property
    def min_ess_bulk(self) -> float:
        return float(self.table["ess_bulk"].min())

    def doubts(self) -> list[str]:
        """Reasons not to trust the fit, in plain words."""
        doubts = []
        if self.chains < 2:
            doubts.append("One chain cannot show whether sampling converged. Run four.")
        if self.table["ess_bulk"].isna().all():
            return [*doubts, "There are too few distinct draws to judge the sampling. Draw more."]
        if self.max_r_hat > MAX_R_HAT:
            doubts.append(
                f"The chains disagree about {self.table['r_hat'].idxmax()} (R-hat "
                f"{self.max_r_hat:.3f}, should be at most {MAX_R_HAT}). Draw more, or check "
                "whether the data can tell the parameters apart."
            )
        if self.min_ess_bulk < MIN_ESS:
            doubts.append(
                f"The draws of {self.table['ess_bulk'].idxmin()} are worth only "
                f"{self.min_ess_bulk:.0f} independent ones (should be {MIN_ESS}). Draw more."
            )
        if self.divergences:
            doubts.append(
                f"{self.divergences} draws diverged, so the sampler may have missed part of the "
                "posterior. Raise the target acceptance rate, or reparameterise the model."
            )
        return doubts


def parameter_draws(fit: xr.DataTree, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """(chain, draw) for each entry of the named variables, by default all but recorded rates."""
    if "posterior" not in fit.children:
        raise InputError("This needs a posterior. Give what `pm.sample` returned.")
    posterior = fit["posterior"].to_dataset()
    draws = {}
    for name in names or [str(n) for n in posterior if not str(n).startswith("spread_")]:
        variable = posterior[name].transpose("chain", "draw", ...)
        flat = variable.values.reshape(*variable.shape[:2], -1)
        for i, labels in enumerate(product(*(variable[dim].values for dim in variable.dims[2:]))):
            draws[f"{name}[{', '.join(map(str, labels))}]" if labels else name] = flat[..., i]
    return draws


def diagnose(fit: xr.DataTree, names: Iterable[str] | None = None) -> Diagnosis:
    entries = parameter_draws(fit, names)
    draws = np.array(list(entries.values()), float)
    _, n_chains, n_draws = draws.shape
    lower, upper = np.quantile(draws, (0.025, 0.975), axis=(1, 2))
    ess, r_hat = np.full((2, len(draws)), np.nan)
    varies = np.ptp(draws, axis=(1, 2)) > 0
    if n_draws >= 4 and varies.any():
        ess[varies] = [convergence.bulk_ess(chains) for chains in draws[varies]]
        r_hat[varies] = [
            convergence.r_hat(chains) if n_chains > 1 else np.nan for chains in draws[varies]
        ]
    columns = {"mean": draws.mean(axis=(1, 2)), "sd": draws.std(axis=(1, 2))}
    columns |= {"2.5%": lower, "97.5%": upper, "ess_bulk": ess, "r_hat": r_hat}
    statistics: Any = fit.children.get("sample_stats", {})
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else None
    return Diagnosis(pd.DataFrame(columns, index=list(entries)), n_chains, n_draws, divergences)

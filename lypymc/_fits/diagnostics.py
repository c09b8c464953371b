"""Summarise a fit's parameters, and judge whether its chains can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from lypymc._domain.arrays import INTERVAL, Floats
from lypymc._errors import InputError
from lypymc._fits import convergence
from lypymc._fits.convergence import FAILED_DIVERGENCES, FAILED_R_HAT, MAX_R_HAT, MIN_ESS
from lypymc._fits.record import Run
from lypymc._fits.recording import is_recorded

_DISTRUST = "Do not trust this fit."


@dataclass(frozen=True)
class Diagnosis:
    """How well a posterior was sampled.

    Attributes:
        table: One row for each scalar parameter, with its `mean`, `sd`, `2.5%`, `97.5%`,
            `ess_bulk` and `r_hat`. The last two are NaN where the draws cannot give them.
        chains: The number of chains.
        draws: The number of draws in each chain.
        divergences: The number of divergent draws, or None if the sampler does not count them.
        approximate: Whether the draws are anything other than whole chains of a sampler.
    """

    table: pd.DataFrame
    chains: int
    draws: int
    divergences: int | None
    approximate: bool

    @property
    def max_r_hat(self) -> float:
        return float(self.table["r_hat"].max())

    @property
    def min_ess_bulk(self) -> float:
        return float(self.table["ess_bulk"].min())

    @property
    def _too_few_draws(self) -> bool:
        return bool(self.table["ess_bulk"].isna().all())

    @property
    def _often_diverged(self) -> bool:
        return (self.divergences or 0) > FAILED_DIVERGENCES * self.chains * self.draws

    @property
    def failed(self) -> bool:
        """Whether the draws may be far from the posterior, and not merely a rough sample of it."""
        return self._too_few_draws or self.max_r_hat > FAILED_R_HAT or self._often_diverged

    def doubts(self) -> list[str]:
        """List what is amiss with the sampling, each with its mend. Only a failure is alarming."""
        if self.approximate:
            return [
                "These draws come from an approximation, a single point or a selection, so nothing "
                "here can check them. `lypymc.sample` gives draws that can be checked."
            ]
        doubts = []
        if self.chains < 2:
            doubts.append("One chain cannot show whether sampling converged. Run four.")
        if self._too_few_draws:
            return [*doubts, f"{_DISTRUST} It has too few distinct draws to judge. Draw more."]

        if self.max_r_hat > FAILED_R_HAT:
            doubts.append(
                f"{_DISTRUST} The chains disagree about {self.table['r_hat'].idxmax()} (R-hat "
                f"{self.max_r_hat:.3f}, should be at most {MAX_R_HAT}). Draw more, or check "
                "whether the data can tell the parameters apart."
            )
        elif signs := self._signs_of_a_short_run():
            doubts.append(f"Draw more for precise results: {', and '.join(signs)}.")

        if self._often_diverged:
            doubts.append(
                f"{_DISTRUST} {self.divergences} draws diverged, so the sampler may have missed "
                "part of the posterior. Raise the target acceptance rate, or reparameterise the "
                "model."
            )
        elif self.divergences:
            doubts.append(
                f"{self.divergences} of {self.chains * self.draws} draws diverged. Raise the "
                "target acceptance rate, and see whether the results stay."
            )
        return doubts

    def _signs_of_a_short_run(self) -> list[str]:
        signs = []
        if self.max_r_hat > MAX_R_HAT:
            signs.append(
                f"{self.table['r_hat'].idxmax()} has an R-hat of {self.max_r_hat:.3f} (should be "
                f"at most {MAX_R_HAT})"
            )
        if self.min_ess_bulk < MIN_ESS:
            signs.append(
                f"the draws of {self.table['ess_bulk'].idxmin()} are worth only "
                f"{self.min_ess_bulk:.0f} independent ones (should be {MIN_ESS})"
            )
        return signs


def parameter_draws(run: Run, names: Iterable[str] | None = None) -> dict[str, Floats]:
    """Split variables into scalar parameters, such as "b_ipsi[II]", each shaped (chain, draw).

    Without `names`, this takes every variable but those that only record a quantity.
    """
    if not run.parameters:
        raise InputError("This needs a posterior. Give what `pm.sample` returned.")
    if not names:
        names = [name for name in run.parameters if not is_recorded(name)]
    draws = {}
    for name in names:
        variable = run.parameters[name]
        entries = variable.values.reshape(*variable.values.shape[:2], -1)
        for i, labels in enumerate(product(*variable.axes[2:])):
            title = f"{name}[{', '.join(map(str, labels))}]" if labels else name
            draws[title] = entries[..., i]
    return draws


def diagnose(run: Run, names: Iterable[str] | None = None) -> Diagnosis:
    """Summarise and check the parameters that `parameter_draws` gives."""
    parameters = parameter_draws(run, names)
    draws = np.array(list(parameters.values()), float)
    n_parameters, n_chains, n_draws = draws.shape

    ess = np.full(n_parameters, np.nan)
    r_hat = np.full(n_parameters, np.nan)
    for i, chains in enumerate(draws):
        # Each half of a chain needs a variance.
        if n_draws >= 4 and np.ptp(chains) > 0:
            ess[i] = convergence.bulk_ess(chains)
            if n_chains > 1:
                r_hat[i] = convergence.r_hat(chains)

    lower, upper = np.quantile(draws, INTERVAL, axis=(1, 2))
    columns = {
        "mean": draws.mean(axis=(1, 2)),
        "sd": draws.std(axis=(1, 2)),
        "2.5%": lower,
        "97.5%": upper,
        "ess_bulk": ess,
        "r_hat": r_hat,
    }
    table = pd.DataFrame(columns, index=list(parameters))
    return Diagnosis(table, n_chains, n_draws, run.divergences, run.approximate)

"""Notice draws that were changed after the rates had been computed from them.

A fit stores rates such as `spread_b_crossed` beside the parameters that they follow from, and
answers have no model with which to compute them again. So `observe` also records a copy of each
variable that enters the process, as a deterministic. Selecting, stacking or rounding draws does the
same to both. They come apart in two ways:

- The user edits the variable. The copy then still has the sampled draws.
- `pm.compute_deterministics` runs under `pm.do`. The copy then has the one value that was set,
  and the variable is left over with the sampled draws.
"""

from collections.abc import Collection, Mapping

import numpy as np

from lypymc._errors import InputError
from lypymc._fits.record import Variable
from lypymc._fits.recording import INPUT, local_name, original_name
from lypymc._fits.sample_dims import SAMPLE_DIMS

WHAT_IF = (
    'To ask "what if", take `draws = fit.posterior.copy()`. Then, inside '
    "`with pm.do(model, {name: value}):`, call "
    "`pm.compute_deterministics(draws, extend_dataset=True)` and ask about `draws`."
)


def draws_in_force(drawn: Mapping[str, Variable], fixed: Collection[str]) -> dict[str, Variable]:
    """Give the draws with the values that `pm.do` has set. Refuse edits that left a rate behind.

    Args:
        drawn: The variables of the posterior, or of the prior.
        fixed: The names of the fit's data. A variable among them has no draws.
    """
    in_force = dict(drawn)
    for copy_name, copy in drawn.items():
        name = original_name(copy_name)
        if name is None or name in fixed:
            continue
        if name not in drawn:  # `pm.compute_deterministics` returns only the copy by default.
            in_force[name] = copy
            continue
        variable = drawn[name]
        if _agree(variable, copy):
            continue

        was_edited = _differs_between_draws(copy)
        was_set_by_do = not was_edited and _differs_between_draws(variable)
        rates_follow_from_it = local_name(copy_name).startswith(INPUT)
        if was_set_by_do:
            in_force[name] = copy
        elif rates_follow_from_it or not was_edited:
            raise InputError(
                f"The fit's {name} is not the one with which its stored rates were computed, so an "
                f"answer would mix old and new values. {WHAT_IF}"
            )
    return in_force


def _agree(variable: Variable, copy: Variable) -> bool:
    """Tell whether a variable equals its copy, but for rounding to single precision."""
    if set(variable.dims) == set(copy.dims):
        variable = variable.transposed(copy.dims)
    # Axes without a name are called after their variable, so these are matched by position.
    values = variable.draws_first().values.astype(float)
    copied = copy.draws_first().values.astype(float)
    if values.shape != copied.shape:
        return False
    # Chains that were joined to those of an earlier release have NaN in place of a copy.
    return bool((np.isclose(values, copied, rtol=1e-6, atol=1e-30) | np.isnan(copied)).all())


def _differs_between_draws(variable: Variable) -> bool:
    if not set(SAMPLE_DIMS) <= set(variable.dims):
        return False
    values = variable.draws_first().values
    return bool((values != values[:1, :1]).any())

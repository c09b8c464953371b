"""Give draws back the dimensions `chain` and `draw`, which a selection may have taken away."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

SAMPLE_DIMS = ("chain", "draw")


def with_chains(draws: "xr.Dataset") -> "xr.Dataset":
    """Return the draws with the dimensions `chain` and `draw`.

    The dimension `sample` of `az.extract` becomes the draws of one chain. Data with no trace of
    either dimension, such as a posterior mean, stay as they are.
    """
    if "sample" in draws.dims and "draw" not in draws.dims:
        draws = draws.drop_vars(["sample", *SAMPLE_DIMS], errors="ignore").rename(sample="draw")
    missing = [dim for dim in SAMPLE_DIMS if dim not in draws.dims]
    # Selecting one draw of one chain leaves both labels behind, as scalar coordinates.
    if len(missing) == 1 or all(dim in draws.coords for dim in missing):
        return draws.expand_dims(missing)
    return draws

"""Download and cache public cohorts."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from lypymc._data.cohorts import dates
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.reading import audit, lydata_sources
from lypymc._data.reading.reader import read_cohort
from lypymc._domain.arrays import Mask
from lypymc._domain.modalities import Modality
from lypymc._errors import InputError, unknown_name
from lypymc._files import cache_folder

with warnings.catch_warnings():
    # In a notebook without widgets, pooch's import warns of a progress bar that is never used here.
    warnings.filterwarnings("ignore", "IProgress not found")
    import pooch

_RETRIES = 2


def load_dataset(name: str, *, modalities: Mapping[str, Modality] | None = None) -> Cohort:
    """Load a public cohort, which is downloaded once and checked against its checksums.

    The tables are kept in the folder that `LYPYMC_CACHE` names, by default the user's cache.

    Some readings were copied from the pathology, or made after the dissection. A model observes
    them, as the paper's did. `validate` predicts nothing from them, and says so. Four readings
    contradict their sub-levels. There is no warning of that, and such a level counts as involved.

    Args:
        name: `"oropharynx"`: the 833 patients of Ludwig et al., or `"head-and-neck"`: 1,785 with
            tumours at any site. Both are from lyDATA (CC BY-SA 4.0).
        modalities: Accuracies that change or add to the standard ones.

    Returns:
        The patients, with all their readings and columns.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> len(cohort)
        833
        >>> cohort.labels("t_group")
        ['early', 'advanced']
    """
    if name == "oropharynx":
        tables = [_fetch(source, f"{source.name}.csv") for source in lydata_sources.OROPHARYNX]
        cohort = _read(tables, modalities)
        cohort = cohort.select(subsite=lydata_sources.OROPHARYNX_SUBSITES)
        # To blank these would change the consensus, and with it the paper's fit.
        copied = _is_from(cohort, lydata_sources.WITHOUT_CONSENSUS)
        return Cohort(replace(record_of(cohort), hindsight={"diagnostic_consensus": copied}))
    if name == "head-and-neck":
        tables = [
            _fetch(source, f"{name}/{source.name}.csv") for source in lydata_sources.HEAD_AND_NECK
        ]
        cohort = _read(tables, modalities)
        without_consensus = _is_from(cohort, lydata_sources.WITHOUT_CONSENSUS)
        record = record_of(cohort.blank("diagnostic_consensus", without_consensus))
        is_late = dates.dated_after(record, ["pCT"], "pathology").get("pCT", False)
        after_surgery = _is_from(cohort, lydata_sources.WITH_LATE_PLANNING_CT) & is_late
        return Cohort(replace(record, hindsight={"pCT": after_surgery}))
    raise unknown_name("dataset", name, ["oropharynx", "head-and-neck"])


def _read(tables: list[Path], modalities: Mapping[str, Modality] | None) -> Cohort:
    """Read public tables without a warning of their four contradictions, which nobody can mend.

    The checksums ensure that these are the only ones.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", audit.CONTRADICTION)
        return read_cohort(*tables, modalities=modalities)


def _is_from(cohort: Cohort, sources: tuple[str, ...]) -> Mask:
    return cohort.origin["file"].map(lambda file: Path(file).stem).isin(sources).to_numpy()


def _download(url: str, path: str, cache: pooch.Pooch) -> None:
    with open(path, "wb") as file:  # Given a path, pooch leaves it open when a request fails.
        pooch.HTTPDownloader(timeout=30)(url, file, cache)


def _fetch(source: lydata_sources.Source, file: str) -> Path:
    """Give the path of `file` in the cache, and download it first if it is absent or damaged."""
    url = f"{lydata_sources.ADDRESS}/{source.commit}/{source.name}/data.csv"
    cache = pooch.create(
        cache_folder(),
        base_url="",
        registry={file: f"sha256:{source.sha256}"},
        urls={file: url},
        retry_if_failed=_RETRIES,
    )
    by_hand = f"or download it elsewhere and save it as {cache.abspath / file}."
    try:
        return Path(cache.fetch(file, downloader=_download))
    except ValueError:
        raise InputError(
            f"What arrived from {url} does not have the expected checksum, and was discarded. "
            f"Try again, {by_hand}"
        ) from None
    except OSError as error:
        # The network's errors are subclasses from `requests`. Python's own come from the disk.
        if type(error).__module__ == "builtins":
            raise InputError(
                f"Cannot use the cache folder {cache.abspath}: {error}. Set LYPYMC_CACHE to a "
                "writable folder."
            ) from None
        raise InputError(
            f"Cannot download {url} ({type(error).__name__}). Check the network, {by_hand}"
        ) from None

"""The options that say which fit answers, and what is asked of it.

Three groups reach a command as one dataclass each: `FitChoice`, `PatientDescription` and
`VolumeLimit`. Imports inside functions save start-up time.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from lypymc._cli.options import Between, Decorator, option_group, parse_accuracies
from lypymc._errors import InputError, listing

if TYPE_CHECKING:
    from lypymc._data.questions.patient import Question
    from lypymc._fits.record import FitRecord

modality_option = click.option(
    "--modality", default="CT", show_default=True, help="Every level counts as read on it."
)
given_option = click.option(
    "--given",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Another column that the model depends on, as in subsite=C09. Can be repeated.",
)
readings_option = click.option("--readings", metavar="CT,MRI", help="The modalities to use.")
threshold_option = click.option(
    "--threshold",
    type=Between(0, 1),
    default=0.05,
    show_default=True,
    help="Mark the risks above this probability.",
)
min_patients_option = click.option(
    "--min-patients",
    type=click.IntRange(1),
    default=5,
    show_default=True,
    help="Leave out labels and counts of fewer patients.",
)
cost_option = click.option(
    "--cost",
    multiple=True,
    metavar="contra=3",
    help="Find the cheapest volume. Prices a side as a whole, a level (V=2) or a site (ipsi:I=2). "
    "By default a level costs 1 and a side 0. Can be repeated.",
)


@dataclass(frozen=True)
class FitChoice:
    """The fit that answers: a saved one, a shipped one, or by default the paper's."""

    path: str | None
    shipped: str | None
    part: str | None

    @property
    def is_explicit(self) -> bool:
        """Say whether the user has named a fit."""
        return self.path is not None or self.shipped is not None

    def open(self) -> "FitRecord":
        from lypymc._fits.reader import open_fit
        from lypymc._fits.shipped import DEFAULT, open_shipped

        if self.path is not None:
            if self.shipped is not None:
                raise InputError("Give either a fit of your own or --shipped.")
            return open_fit(self.path, self.part)
        if self.part is not None:
            raise InputError("--part goes with --fit.")
        return open_shipped(DEFAULT if self.shipped is None else self.shipped)

    def __str__(self) -> str:
        """Name the fit, for a sentence that starts with "From"."""
        from lypymc._fits.shipped import DEFAULT, SOURCES

        return self.path or SOURCES[self.shipped or DEFAULT]


# Two options are eager, since `report` asks for them when it decides whether it needs its argument.
fit_options = option_group(
    "fit_choice",
    FitChoice,
    click.option("--fit", "path", metavar="FIT.nc", is_eager=True, help="A saved fit."),
    click.option(
        "--shipped",
        metavar="NAME",
        is_eager=True,
        help="Or a shipped one: oropharynx (the paper's, and the default), head-and-neck, or its "
        "predecessor head-and-neck-1.",
    ),
    click.option("--part", metavar="NAME", help="The sub-model to ask, if the fit's parts differ."),
)


@dataclass(frozen=True)
class PatientDescription:
    """One patient, as typed. The defaults are what a command gets if no option describes one."""

    t_category: str | None = None
    midline: str | None = None
    modality: str = "CT"
    ipsi: tuple[str, ...] = ()
    contra: tuple[str, ...] = ()
    finding: tuple[str, ...] = ()
    given: tuple[str, ...] = ()

    def question(self, accuracy: tuple[str, ...]) -> "Question":
        """Put the patient into the terms of `lp.risk`. `accuracy` has the values of --accuracy."""
        from lypymc._data.questions.patient import Question

        return Question(
            midline=self.midline,
            modality=self.modality,
            ipsi=",".join(self.ipsi),
            contra=",".join(self.contra),
            findings=_parse_assignments("--finding", self.finding, "FNA:contra:II=yes"),
            modalities=parse_accuracies(accuracy),
            columns=parse_columns(self.given) | {"t_category": self.t_category},
        )


def patient_options(*, required: bool) -> Decorator:
    """Make the options of one patient. `required` applies to T-category and midline extension."""
    return option_group(
        "patient",
        PatientDescription,
        click.option(
            "--t-category", required=required, metavar="0..4", help="The tumour's T-category."
        ),
        click.option(
            "--midline",
            required=required,
            type=click.Choice(["yes", "no", "unknown"], case_sensitive=False),
            help="Whether the tumour extends over the midline.",
        ),
        modality_option,
        click.option(
            "--ipsi", multiple=True, metavar="II,III", help="The positive ipsilateral levels."
        ),
        click.option(
            "--contra", multiple=True, metavar="II", help="The positive contralateral levels."
        ),
        click.option(
            "--finding",
            multiple=True,
            metavar="FNA:contra:II=yes",
            help="Add or override one reading: yes, no or unknown. Can be repeated.",
        ),
        given_option,
    )


@dataclass(frozen=True)
class VolumeLimit:
    """The limit on the chance that a volume misses disease, and which summary must keep it."""

    limit: float
    quantile_text: str

    @property
    def quantile(self) -> float | str:
        """Give the posterior quantile as a number, or "mean"."""
        if self.quantile_text.casefold() == "mean":
            return "mean"
        return _parse_number("--quantile", self.quantile_text)


limit_options = option_group(
    "rule",
    VolumeLimit,
    click.option(
        "--limit",
        default=0.1,
        show_default=True,
        help="For the chance that a volume misses any disease.",
    ),
    click.option(
        "--quantile",
        "quantile_text",
        default="0.975",
        show_default=True,
        metavar="Q|mean",
        help="The posterior quantile of that chance which must stay below the limit.",
    ),
)


def parse_columns(texts: tuple[str, ...]) -> dict[str, str]:
    """Turn the values of --given, such as `age=60`, into a value for each column."""
    columns = _parse_assignments("--given", texts, "age=60")
    reserved = {"t_category", "midline"} & set(columns)
    if reserved:
        raise InputError(
            f"--given cannot set {listing(reserved)}, which has a flag or rows of its own."
        )
    return columns


def parse_costs(texts: tuple[str, ...]) -> dict[str, float] | None:
    """Turn the values of --cost, such as `contra=3,V=2`, into costs by name, if there are any."""
    if not texts:
        return None
    costs = _parse_assignments("--cost", ",".join(texts).split(","), "contra=3")
    return {name: _parse_number("--cost", value) for name, value in costs.items()}


def _parse_assignments(flag: str, texts: Iterable[str], example: str) -> dict[str, str]:
    """Turn texts of the form `name=value` into a dictionary. Messages show `flag` and `example`."""
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not value:
            raise InputError(f"Cannot read {flag} {text}. Write it as in {example}.")
        if values.get(name, value) != value:
            raise InputError(f"{flag} gives {name} twice with different values. Remove one.")
        values[name] = value
    return values


def _parse_number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"Cannot read {text!r} in {flag}. Write a number with a decimal point."
        ) from None

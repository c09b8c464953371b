"""The options that say which fit answers, and what is asked of it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import click

from lypymc._cli import options
from lypymc._cli.options import Command
from lypymc._errors import InputError, listing

if TYPE_CHECKING:
    from lypymc._data.questions.patient import Question
    from lypymc._fits.record import FitRecord

type Decorator = Callable[[Command], Command]


def _as_one(kind: type, name: str, *decorators: Decorator) -> Decorator:
    """Add options, and pass them on as one argument of a dataclass."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(**{name: kind(*(given.pop(f.name) for f in fields(kind)))}, **given)

        decorated: Command = run
        for add in reversed(decorators):
            decorated = add(decorated)
        return decorated

    return decorate


@dataclass(frozen=True)
class Source:
    path: str | None
    shipped: str | None
    part: str | None

    @property
    def named(self) -> bool:
        return self.path is not None or self.shipped is not None

    def open(self) -> "FitRecord":
        from lypymc._fits.reader import open_fit
        from lypymc._fits.shipped import DEFAULT, open_shipped

        if self.path is not None and self.shipped is not None:
            raise InputError("Give either a fit of your own or --shipped.")
        if self.path is None and self.part is not None:
            raise InputError("--part goes with --fit.")
        if self.path is None:
            return open_shipped(DEFAULT if self.shipped is None else self.shipped)
        return open_fit(self.path, self.part)

    def __str__(self) -> str:
        from lypymc._fits.shipped import DEFAULT, SOURCES

        return self.path or SOURCES[self.shipped or DEFAULT]


source_options = _as_one(
    Source,
    "source",
    click.option("--fit", "path", metavar="FIT.nc", is_eager=True, help="A saved fit."),
    click.option(
        "--shipped",
        metavar="NAME",
        is_eager=True,
        help="Or a shipped one: oropharynx (the paper's, and the default) or head-and-neck.",
    ),
    click.option("--part", metavar="NAME", help="The sub-model to ask, if the fit's parts differ."),
)


def pairs(flag: str, texts: tuple[str, ...], example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not value:
            raise InputError(f"Cannot read {flag} {text}. Write it as in {example}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice with different values. Remove one.")
    return found


def given_columns(texts: tuple[str, ...]) -> dict[str, str]:
    columns = pairs("--given", texts, "age=60")
    if fixed := {"t_category", "midline"} & set(columns):
        raise InputError(
            f"--given cannot set {listing(fixed)}, which has a flag or rows of its own."
        )
    return columns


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
min_patients_option = click.option(
    "--min-patients",
    type=click.IntRange(1),
    default=5,
    show_default=True,
    help="Leave out labels and counts of fewer patients.",
)


@dataclass(frozen=True)
class Patient:
    t_category: str | None
    midline: str | None
    modality: str
    ipsi: tuple[str, ...]
    contra: tuple[str, ...]
    finding: tuple[str, ...]
    given: tuple[str, ...]

    def question(self, accuracy: tuple[str, ...]) -> "Question":
        from lypymc._data.questions.patient import Question

        return Question(
            midline=self.midline,
            modality=self.modality,
            ipsi=",".join(self.ipsi),
            contra=",".join(self.contra),
            findings=pairs("--finding", self.finding, "FNA:contra:II=yes"),
            modalities=options.accuracies(accuracy),
            columns=given_columns(self.given) | {"t_category": self.t_category},
        )


def patient_options(*, required: bool) -> Decorator:
    return _as_one(
        Patient,
        "patient",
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


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"Cannot read {text!r} in {flag}. Write a number with a decimal point."
        ) from None


@dataclass(frozen=True)
class RuleOptions:
    limit: float
    quantile: str

    @property
    def judged_by(self) -> float | str:
        return (
            "mean" if self.quantile.casefold() == "mean" else _number("--quantile", self.quantile)
        )


rule_options = _as_one(
    RuleOptions,
    "rule",
    click.option(
        "--limit",
        default=0.1,
        show_default=True,
        help="For the chance that a volume misses any disease.",
    ),
    click.option(
        "--quantile",
        default="0.975",
        show_default=True,
        metavar="Q|mean",
        help="The posterior quantile of that chance which must stay below the limit.",
    ),
)
cost_option = click.option(
    "--cost",
    multiple=True,
    metavar="contra=3",
    help="Find the cheapest volume. Prices a side as a whole, a level (V=2) or a site (ipsi:I=2). "
    "By default a level costs 1 and a side 0. Can be repeated.",
)


def costs(texts: tuple[str, ...]) -> Mapping[str, float] | None:
    named = pairs("--cost", tuple(part for text in texts for part in text.split(",")), "contra=3")
    return {name: _number("--cost", value) for name, value in named.items()} or None

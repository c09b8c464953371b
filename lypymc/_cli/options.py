"""The options that several commands share, and what they stand for."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lypymc._errors import InputError

if TYPE_CHECKING:
    from lypymc._core.graph import Graph
    from lypymc._core.modalities import Modality
    from lypymc._data.cohort import Cohort

type Decorator = Callable[[Any], Any]


class Between(click.FloatRange):
    """An open interval. Unlike its parent, it refuses NaN."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high, min_open=True, max_open=True)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = super().convert(value, param, ctx)
        return number if number == number else self.fail("it must be a number.", param, ctx)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    help="The same seed gives the same draws.",
)
levels_option = click.option("--levels", metavar="I,II,III", help="By default I,II,III,IV,V,VII.")
arcs_option = click.option(
    "--arcs", metavar="I-II,II-III", help='By default the chain from I to V; "" for none.'
)
accuracy_option = click.option(
    "--accuracy",
    multiple=True,
    metavar="NAME=SENS,SPEC",
    help="Change or add a modality, as in US=0.87,0.86. Can be repeated.",
)


def model_option(default: str | None = "midline") -> Decorator:
    return click.option(
        "--model",
        default=default,
        metavar="NAME|FILE.py",
        help="midline (the default), bilateral, unilateral, a gallery name, a model file or a "
        "lyscripts configuration.",
    )


def accuracies(texts: Iterable[str]) -> "dict[str, Modality]":
    from lypymc._core.modalities import Modality

    modalities = {}
    for text in texts:
        name, _, numbers = text.partition("=")
        try:
            sensitivity, specificity = map(float, numbers.split(","))
            modalities[name.strip()] = Modality(sensitivity=sensitivity, specificity=specificity)
        except ValueError:
            raise InputError(
                f"Cannot read --accuracy {text}. Give a name, then sensitivity and specificity "
                "between 0 and 1, as in US=0.87,0.86."
            ) from None
    return modalities


def make_graph(levels: str | None, arcs: str | None) -> "Graph":
    from lypymc._core.graph import Graph

    try:
        return Graph(levels=levels, arcs=arcs)
    except InputError as error:
        raise InputError(f"--levels, --arcs: {error}") from None


def check_output(out: str, inputs: Iterable[str | None]) -> None:
    """Fail before long work, and never write over an input."""
    from lypymc._files import check_writable

    if any(path and Path(path).resolve() == Path(out).resolve() for path in inputs):
        raise InputError(f"{out} is also an input. Choose another name for the output.")
    check_writable(out)


@dataclass(frozen=True)
class Tables:
    """Where the patients come from."""

    files: tuple[str, ...]
    dataset: str | None
    subsite: str | None
    where: str | None
    accuracy: tuple[str, ...]
    sheet: str | None
    drop_unknown_t: bool

    def read(self) -> "Cohort":
        if bool(self.files) == bool(self.dataset):
            raise InputError("Give either the files of tables or --dataset oropharynx.")
        modalities = accuracies(self.accuracy)
        if self.dataset:
            from lypymc._data.datasets import load_dataset

            cohort = load_dataset(self.dataset, modalities=modalities)
        else:
            from lypymc._data.reader import read_cohort

            cohort = read_cohort(
                *self.files,
                modalities=modalities,
                sheet=self.sheet,
                drop_unknown_t=self.drop_unknown_t,
            )
        return cohort.select(self.where, subsite=self.subsite)

    def __str__(self) -> str:
        source = self.dataset or ", ".join(Path(file).name for file in self.files)
        return "; ".join(part for part in (source, self.subsite, self.where) if part)


def tables_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `Tables`, and pass them on as one argument."""

    @functools.wraps(command)
    def run(**options: Any) -> Any:
        tables = Tables(**{field.name: options.pop(field.name) for field in fields(Tables)})
        return command(tables=tables, **options)

    for decorate in (
        click.option(
            "--drop-unknown-t", is_flag=True, help="Leave out patients with Tx or no T-category."
        ),
        click.option("--sheet", metavar="NAME", help="The sheet to read from each workbook."),
        accuracy_option,
        click.option(
            "--where", metavar="CONDITION", help='Keep patients who meet it, as in "age > 60".'
        ),
        click.option(
            "--subsite", metavar="C01,C09,C10", help="Keep patients with these ICD-10 codes."
        ),
        click.option("--dataset", metavar="NAME", help="Download a public cohort: oropharynx."),
        click.argument("files", nargs=-1, metavar="[FILE]..."),
    ):
        run = decorate(run)
    return run

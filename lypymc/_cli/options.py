"""The options that several commands share, and what they stand for."""

import functools
import keyword
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lypymc._errors import InputError

if TYPE_CHECKING:
    import pymc as pm

    from lypymc._data.cohorts.cohort import Cohort
    from lypymc._data.reading.log import Log
    from lypymc._domain.graph import Graph
    from lypymc._domain.modalities import Modality

type Command = Callable[..., None]

DRAFT_HINT = "\n`lypymc data` with --draft-mapping FILE.yaml writes a mapping to fill in."


class Between(click.FloatRange):
    """An open interval. Unlike its parent, it refuses NaN."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high, min_open=True, max_open=True)

    def convert(
        self, value: float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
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

threshold_option = click.option(
    "--threshold",
    type=Between(0, 1),
    default=0.05,
    show_default=True,
    help="Mark the risks above this probability.",
)


def model_option(default: str | None = "midline") -> Callable[[Command], Command]:
    return click.option(
        "--model",
        default=default,
        metavar="NAME|FILE.py",
        help="midline (the default), bilateral, unilateral, a gallery name, a model file or a "
        "lyscripts configuration.",
    )


def accuracies(texts: Iterable[str]) -> "dict[str, Modality]":
    from lypymc._domain.modalities import Modality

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
    from lypymc._domain.graph import Graph

    try:
        return Graph(levels=levels, arcs=arcs)
    except InputError as error:
        raise InputError(f"--levels, --arcs: {error}") from None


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
    mapping: str | None

    def read(self, log: "Log | None" = None) -> "Cohort":
        if bool(self.files) == bool(self.dataset):
            raise InputError("Give either the files of tables or --dataset oropharynx.")
        if self.dataset and self.mapping:
            raise InputError("--mapping is for your own tables. Leave it out with --dataset.")
        modalities = accuracies(self.accuracy)
        if self.dataset:
            from lypymc._data.reading.datasets import load_dataset

            cohort = load_dataset(self.dataset, modalities=modalities)
        else:
            from lypymc._data.reading.log import Log
            from lypymc._data.reading.reader import read_logged

            log = log or Log()
            try:
                cohort = read_logged(
                    self.files, modalities, self.sheet, self.drop_unknown_t, self.mapping, log
                )
            except InputError as error:
                if not (log.open or log.questions):
                    raise
                raise InputError(f"{error}{DRAFT_HINT}") from None
        return cohort.select(self.where, subsite=self.subsite)

    def __str__(self) -> str:
        source = self.dataset or ", ".join(Path(file).name for file in self.files)
        where = self.where and _shareable(self.where)
        return "; ".join(part for part in (source, self.subsite, where) if part)


def _shareable(condition: str) -> str:
    """Fits and pages show this, so values stay only of columns that can single out nobody."""
    unquoted = re.sub(r"""(['"])(?:\\.|(?!\1).)*\1""", " ", condition)
    words = dict.fromkeys(re.findall(r"(?<![\w.])[^\W\d]\w*", unquoted))
    columns = [word for word in words if not keyword.iskeyword(word)]
    general = {"t_category", "t_group", "midline", "central", "subsite", "hpv_status", "sex"}
    return condition if general.issuperset(columns) else f"selected by {', '.join(columns)}"


def tables_options(command: Command) -> Command:
    """Add the options of `Tables`, and pass them on as one argument."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        tables = Tables(**{field.name: options.pop(field.name) for field in fields(Tables)})
        command(tables=tables, **options)

    for decorate in (
        click.option(
            "--drop-unknown-t", is_flag=True, help="Leave out patients with Tx or no T-category."
        ),
        click.option(
            "--mapping", metavar="FILE.yaml", help="What the tables' columns and values mean."
        ),
        click.option("--sheet", metavar="NAME", help="The sheet to read from each workbook."),
        accuracy_option,
        click.option(
            "--where", metavar="CONDITION", help='Keep patients who meet it, as in "age > 60".'
        ),
        click.option(
            "--subsite", metavar="C01,C09,C10", help="Keep patients with these ICD-10 codes."
        ),
        click.option(
            "--dataset",
            metavar="NAME",
            help="Download a public cohort: oropharynx or head-and-neck.",
        ),
        click.argument("files", nargs=-1, metavar="[FILE]..."),
    ):
        run = decorate(run)
    return run


def build_model(tables: Tables, model: str, levels: str | None, arcs: str | None) -> "pm.Model":
    graph, cohort = make_graph(levels, arcs), tables.read()
    if Path(model).suffix.lower() in (".yaml", ".yml"):
        from lypymc.lyscripts import read_config

        return read_config(model)(cohort, None if levels is None and arcs is None else graph)
    from lypymc._model.loading import load_model

    return load_model(model)(cohort, graph)

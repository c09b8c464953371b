"""The options that several commands share, and the cohorts, graphs and models that they stand for.

Options that belong together reach a command as one dataclass, such as `Tables`: see `option_group`.
The options that only the answering commands share are in `answers/answer_options.py`.

Imports inside functions save start-up time.
"""

import functools
import keyword
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

import click

import lypymc as lp
from lypymc._errors import InputError

if TYPE_CHECKING:
    import pymc as pm

    from lypymc._data.reading.log import Log

type Command = Callable[..., None]
type Decorator = Callable[[Command], Command]

DRAFT_HINT = "\n`lypymc data` with --draft-mapping FILE.yaml writes a mapping to fill in."

# No value of these columns can single out a patient.
_ANONYMOUS_COLUMNS = {"t_category", "t_group", "midline", "central", "subsite", "hpv_status", "sex"}
_QUOTED_TEXT = r"""(['"])(?:\\.|(?!\1).)*\1"""
_NAME = r"(?<![\w.])[^\W\d]\w*"


class Between(click.FloatRange):
    """The type of a number in an open interval. Unlike its parent, it refuses NaN."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high, min_open=True, max_open=True)

    def convert(
        self, value: float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("it must be a number.", param, ctx)
        return number


def option_group(argument: str, group: type, *options: Decorator) -> Decorator:
    """Make a decorator that adds `options` to a command, and hands their values over as one.

    The dataclass `group` has a field for each option. The command gets an instance of it, under
    the name `argument`.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**values: object) -> None:
            members = {field.name: values.pop(field.name) for field in fields(group)}
            values[argument] = group(**members)
            command(**values)

        decorated: Command = with_group
        for add_option in reversed(options):
            decorated = add_option(decorated)
        return decorated

    return decorate


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    help="The same seed gives the same draws.",
)
levels_option = click.option("--levels", metavar="I,II,III", help="By default I,II,III,IV,V,VII.")
across_option = click.option(
    "--across", metavar="I-I", help="Arcs from an ipsilateral level to a contralateral one."
)
arcs_option = click.option(
    "--arcs", metavar="I-II,II-III", help='By default the chain from I to V; "" for none.'
)
also_dataset_option = click.option(
    "--also-dataset", metavar="NAME", help="Also fit to the patients of this public cohort."
)
accuracy_option = click.option(
    "--accuracy",
    multiple=True,
    metavar="NAME=SENS,SPEC",
    help="Change or add a modality, as in US=0.87,0.86. Can be repeated.",
)


def model_option(default: str | None = "midline") -> Decorator:
    """Make the option --model. A command that must know whether it was used takes no default."""
    return click.option(
        "--model",
        default=default,
        metavar="NAME|FILE.py",
        help="midline (the default), bilateral, unilateral, a gallery name, a model file or a "
        "lyscripts configuration.",
    )


def parse_accuracies(texts: Iterable[str]) -> "dict[str, lp.Modality]":
    """Turn the values of --accuracy, such as `US=0.87,0.86`, into modalities by name."""
    modalities = {}
    for text in texts:
        name, _, numbers = text.partition("=")
        try:
            sensitivity, specificity = map(float, numbers.split(","))
            modalities[name.strip()] = lp.Modality(sensitivity=sensitivity, specificity=specificity)
        except ValueError:
            raise InputError(
                f"Cannot read --accuracy {text}. Give a name, then sensitivity and specificity "
                "between 0 and 1, as in US=0.87,0.86."
            ) from None
    return modalities


def make_graph(levels: str | None, arcs: str | None, across: str | None = None) -> "lp.Graph":
    """Make the graph of --levels, --arcs and --across, and name these flags in an error."""
    try:
        return lp.Graph(levels=levels, arcs=arcs, across=across)
    except InputError as error:
        flags = "--levels, --arcs, --across" if across else "--levels, --arcs"
        raise InputError(f"{flags}: {error}") from None


@dataclass(frozen=True)
class Tables:
    """The options that say where the patients come from, and which of them to keep."""

    files: tuple[str, ...]
    dataset: str | None
    subsite: str | None
    where: str | None
    accuracy: tuple[str, ...]
    sheet: str | None
    drop_unknown_t: bool
    mapping: str | None
    blank_late: str | None = None

    def read(self, log: "Log | None" = None, truth: str = "pathology") -> "lp.Cohort":
        """Read and select the patients. `log` collects how each column was understood."""
        if bool(self.files) == bool(self.dataset):
            raise InputError("Give either the files of tables or --dataset oropharynx.")
        if self.dataset and self.mapping:
            raise InputError("--mapping is for your own tables. Leave it out with --dataset.")
        modalities = parse_accuracies(self.accuracy)
        if self.dataset:
            cohort = lp.load_dataset(self.dataset, modalities=modalities)
        else:
            from lypymc._data.reading.log import Log
            from lypymc._data.reading.reader import read_logged

            log = log or Log()
            try:
                cohort = read_logged(
                    self.files, modalities, self.sheet, self.drop_unknown_t, self.mapping, log
                )
            except InputError as error:
                if log.open or log.questions:
                    # A mapping can settle what the reader could not.
                    raise InputError(f"{error}{DRAFT_HINT}") from None
                raise
        cohort = cohort.select(self.where, subsite=self.subsite)
        return cohort.blank_late(self.blank_late, truth=truth) if self.blank_late else cohort

    def read_also(self, dataset: str, truth: str = "pathology") -> "lp.Cohort":
        """Load all patients of --also-dataset. Only --accuracy and --blank-late apply to them."""
        from lypymc._domain.graph import as_list

        cohort = lp.load_dataset(dataset)
        accuracies = {
            name: accuracy
            for name, accuracy in parse_accuracies(self.accuracy).items()
            if name.casefold() in map(str.casefold, cohort.modalities)
        }
        cohort = cohort.with_modalities(accuracies)
        # These flags may name a modality that only the user's tables have.
        valid = ["all", *map(str.casefold, cohort.modalities)]
        late = [name for name in as_list(self.blank_late or ()) if name.casefold() in valid]
        return cohort.blank_late(",".join(late), truth=truth) if late else cohort

    def __str__(self) -> str:
        """Describe the tables for a fit or a page, which may be sent to others."""
        origin = self.dataset or ", ".join(Path(file).name for file in self.files)
        descriptions = [origin, self.subsite]
        if self.where:
            descriptions.append(_shareable_condition(self.where))
        if self.blank_late:
            descriptions.append(f"without late readings ({self.blank_late})")
        return "; ".join(filter(None, descriptions))


def _shareable_condition(condition: str) -> str:
    """Give the condition of --where, or only its columns if its values might identify someone."""
    unquoted = re.sub(_QUOTED_TEXT, " ", condition)
    names = dict.fromkeys(re.findall(_NAME, unquoted))
    columns = [name for name in names if not keyword.iskeyword(name)]
    if _ANONYMOUS_COLUMNS.issuperset(columns):
        return condition
    return f"selected by {', '.join(columns)}"


tables_options = option_group(
    "tables",
    Tables,
    click.argument("files", nargs=-1, metavar="[FILE]..."),
    click.option(
        "--dataset", metavar="NAME", help="Download a public cohort: oropharynx or head-and-neck."
    ),
    click.option("--subsite", metavar="C01,C09,C10", help="Keep patients with these ICD-10 codes."),
    click.option(
        "--where", metavar="CONDITION", help='Keep patients who meet it, as in "age > 60".'
    ),
    accuracy_option,
    click.option("--sheet", metavar="NAME", help="The sheet to read from each workbook."),
    click.option(
        "--mapping", metavar="FILE.yaml", help="What the tables' columns and values mean."
    ),
    click.option(
        "--drop-unknown-t", is_flag=True, help="Leave out patients with Tx or no T-category."
    ),
    click.option(
        "--blank-late",
        metavar="all|pCT,PET",
        help="Leave out these modalities' readings where they are dated after the pathology.",
    ),
)


def build_model(
    cohort: "lp.Cohort", model: str, levels: str | None, arcs: str | None, across: str | None
) -> "pm.Model":
    """Build the model that --model names."""
    # A bad graph is reported before the wait for PyMC.
    graph = make_graph(levels, arcs, across)
    if Path(model).suffix.lower() not in (".yaml", ".yml"):
        return lp.load_model(model)(cohort, graph)
    build = lp.lyscripts.read_config(model)
    if levels is None and arcs is None and across is None:
        # The configuration has a graph of its own.
        return build(cohort, None)
    return build(cohort, graph)

"""Commands that hand out files to start from."""

import ast
from pathlib import Path

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._errors import InputError, unknown_name


def _new(path: Path) -> Path:
    """A starting point must never replace the work that grew from one."""
    if path.exists():
        raise InputError(f"{path} exists already. Remove it, or choose another name with --out.")
    return path


@click.command()
@click.argument("name", required=False)
@click.option("--out", metavar="FILE.py", help="Where to copy it. By default NAME.py.")
@options.json_option
@reporting
def gallery(name: str | None, out: str | None) -> Result:
    """List the model variants, or copy the one called NAME."""
    from lypymc._files import write_text
    from lypymc._model.gallery import gallery

    texts = {key: path.read_text("utf-8") for key, path in gallery().items()}
    if name is None and out is None:
        asks = {
            key: (ast.get_docstring(ast.parse(t)) or "").split("\n")[0] for key, t in texts.items()
        }
        return Result("\n".join(f"{key:<19}{text}" for key, text in asks.items()), {"models": asks})
    if name not in texts:
        raise unknown_name("variant", name or "", texts)
    path = _new(Path(out or f"{name}.py"))
    write_text(path, texts[name])
    return Result(
        f"Wrote {path}. Edit it, then run: lypymc fit ... --model {path}", {"path": str(path)}
    )


@click.command()
@click.option("--out", required=True, metavar="FILE.csv", help="Where to write.")
@options.levels_option
@click.option(
    "--modalities", default="CT,pathology", show_default=True, help="The examinations to record."
)
@reporting
def template(out: str, levels: str | None, modalities: str) -> Result:
    """Write an empty table to fill in, one row per patient."""
    from lypymc._core.graph import items
    from lypymc._data.writer import template, write_csv

    names = {name.casefold(): name for name in items(modalities)}
    if not names or not all(name.isidentifier() for name in names):
        raise InputError(f"Cannot read --modalities {modalities!r}. Write it as in CT,MRI.")
    write_csv(template(options.make_graph(levels, ""), names.values()), _new(Path(out)))
    return Result(f"Wrote {out}. Enter yes or no for each finding, and leave unknown ones empty.")

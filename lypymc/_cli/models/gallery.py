"""The command `gallery`."""

import ast
from pathlib import Path

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import new_file
from lypymc._errors import unknown_name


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
    path = new_file(Path(out or f"{name}.py"))
    write_text(path, texts[name])
    return Result(
        f"Wrote {path}. Edit it, then run: lypymc fit ... --model {path}", {"path": str(path)}
    )

"""The command `gallery`, which hands out the model files that come with lypymc.

The import inside the command saves start-up time.
"""

import ast
from pathlib import Path

import click

from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import check_new_file
from lypymc._errors import unknown_name
from lypymc._files import write_text


@click.command()
@click.argument("name", required=False)
@click.option("--out", metavar="FILE.py", help="Where to copy it. By default NAME.py.")
@options.json_option
@prints_result
def gallery(name: str | None, out: str | None) -> Printout:
    """List the model variants, or copy the one called NAME."""
    from lypymc._model.gallery import gallery as gallery_files

    files = gallery_files()
    if name is None and out is None:
        headlines = {variant: _headline(file) for variant, file in files.items()}
        lines = [f"{variant:<19}{headline}" for variant, headline in headlines.items()]
        return Printout("\n".join(lines), {"models": headlines})
    if name not in files:
        raise unknown_name("variant", name or "", files)
    path = Path(out or f"{name}.py")
    check_new_file(path)
    write_text(path, files[name].read_text("utf-8"))
    return Printout(
        f"Wrote {path}. Edit it, then run: lypymc fit ... --model {path}", {"path": str(path)}
    )


def _headline(file: Path) -> str:
    """Give the first line of a model file's docstring, without running the file."""
    docstring = ast.get_docstring(ast.parse(file.read_text("utf-8"))) or ""
    return docstring.partition("\n")[0]

"""What MkDocs needs to build the manual from files that also read well in the repository.

- The notebooks in `analysis/` become pages, with the outputs that they were saved with.
- A link between a page and a notebook is written as a path in the repository, and is turned here
  into one within the site.
- Formulas between dollar signs become MathML, which browsers show without a script or a network.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

HERE = Path(__file__).parent
ANALYSIS = HERE.parents[1] / "analysis"
NOTEBOOKS = ("first_fit", "check_mend_compare", "covariates", "paper", "own_hospital")

LINK_TO_PAGE = re.compile(r"\]\(\.\./docs/")
LINK_TO_NOTEBOOK = re.compile(rf"\]\((?:\.\./analysis/)?({'|'.join(NOTEBOOKS)})\.ipynb")
# The extension arithmatex finds the formulas, and leaves them as \(...\) or \[...\].
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add a page for each notebook, and a file for each of its pictures."""
    exporter = MarkdownExporter(template_file=str(HERE / "notebook.md.j2"))
    for name in NOTEBOOKS:
        path = ANALYSIS / f"{name}.ipynb"
        text, resources = exporter.from_filename(path, {"output_files_dir": f"images/{name}"})
        text += f"\n\n---\n\nTo run this page yourself, open the notebook `analysis/{path.name}`.\n"
        files.append(File.generated(config, f"{name}.md", content=text))
        for address, picture in resources["outputs"].items():
            files.append(File.generated(config, address, content=picture))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn the links between pages and notebooks into links within the site."""
    markdown = LINK_TO_PAGE.sub("](", markdown)
    return LINK_TO_NOTEBOOK.sub(r"](\1.md", markdown)


def on_page_content(content: str, **_: object) -> str:
    """Replace each formula by its MathML."""
    return FORMULA.sub(_mathml, content)


def _mathml(formula: re.Match) -> str:
    tag, latex = formula.groups()
    display = "block" if tag == "div" else "inline"
    return f'<{tag} class="formula">{convert(html.unescape(latex), display=display)}</{tag}>'

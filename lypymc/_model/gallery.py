"""Find the files of the model variants. Listing them must not import PyMC, so this stands apart."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def gallery() -> dict[str, Path]:
    """Give the file of each variant, by the variant's name."""
    folder = _PACKAGE / "_gallery"
    if not folder.is_dir():
        # A wheel holds the files. A checkout has them beside the package.
        folder = _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.py"))}

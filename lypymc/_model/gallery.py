"""Where the model variants lie."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def gallery() -> dict[str, Path]:
    """Each variant's file. A wheel holds them; a checkout has them beside the package."""
    folder = (
        _PACKAGE / "_gallery" if (_PACKAGE / "_gallery").is_dir() else _PACKAGE.parent / "models"
    )
    return {path.stem: path for path in sorted(folder.glob("*.py"))}

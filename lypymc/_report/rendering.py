"""What the pages share: their pictures, their templates, and the rules for small counts."""

import base64
import io
from collections import Counter
from collections.abc import Callable, Iterable

import jinja2
from matplotlib.figure import Figure

from lypymc import __version__
from lypymc._domain.labels import Label, label_order
from lypymc._domain.support import is_small


def picture(
    plot: Callable[..., object],
    subject: object,
    size: tuple[float, float],
    grid: tuple[int, int] | None = None,
    /,
    **options: object,
) -> str:
    """Draw one of `lypymc.plots` as a PNG, and give it as a URL that holds the picture itself.

    Args:
        plot: The function that draws.
        subject: Its first argument.
        size: The width and height in inches.
        grid: The rows and columns, for a plot that takes several axes.
        **options: Its other arguments.
    """
    figure = Figure(figsize=size, layout="constrained")
    if grid is None:
        plot(subject, ax=figure.subplots(), **options)
    else:
        plot(subject, axes=figure.subplots(*grid), **options)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def label_counts(labels: Iterable[Label], min_patients: int) -> dict[Label | None, int]:
    """Count each label, in the labels' order, with the rare ones together under None at the end.

    If that rest is itself rare, the next smallest label joins it. Otherwise a subtraction from the
    total would single it out.
    """
    counts = Counter(labels)
    rest = 0
    for label in sorted(counts, key=lambda label: counts[label]):
        if counts[label] < min_patients or 0 < rest < min_patients:
            rest += counts.pop(label)
    shown: dict[Label | None, int] = {
        label: counts[label] for label in sorted(counts, key=label_order)
    }
    if rest:
        shown[None] = rest
    return shown


def render(template: str, min_patients: int, **values: object) -> str:
    """Fill a template of this folder.

    Beside `values`, it can use `min_patients`, `is_small` and `version`, and two filters.
    `share | percent` formats a share, and `k | count(n)` gives k, or only a bound on it if "k of n"
    would single out a few patients.
    """

    def count(k: float, n: float = float("inf")) -> str:
        if not is_small(k, n, min_patients):
            return f"{k:,.0f}"
        if k < min_patients:
            return f"<{min_patients}"
        return f">{n - min_patients:,.0f}"

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lypymc._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(percent="{:.1%}".format, count=count)
    environment.globals.update(min_patients=min_patients, is_small=is_small, version=__version__)
    return environment.get_template(template).render(**values)

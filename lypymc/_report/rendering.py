"""What the pages share."""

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
    draw: Callable[..., object], size: tuple[float, float], rows: int = 1, columns: int = 1
) -> str:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.subplots(rows, columns))
    figure.savefig(content := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def label_counts(labels: Iterable[Label], least: int) -> list[tuple[Label | None, int]]:
    """Rare labels go together under None, with others until no subtraction can single them out."""
    counts, rest = Counter(labels), 0
    for name, n in sorted(counts.items(), key=lambda pair: pair[1]):
        if n < least or 0 < rest < least:
            rest += counts.pop(name)
    return [
        *sorted(counts.items(), key=lambda pair: label_order(pair[0])),
        *[(None, rest)] * bool(rest),
    ]


def render(template: str, least: int, **values: object) -> str:
    """`count` in a template withholds a number that singles out fewer than `least` patients."""

    def count(k: float, n: float = float("inf")) -> str:
        if not is_small(k, n, least):
            return f"{k:,.0f}"
        return f"<{least}" if k < least else f">{n - least:,.0f}"

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lypymc._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"percent": lambda share: f"{share:.1%}", "count": count}
    environment.globals |= {"least": least, "is_small": is_small, "version": __version__}
    return environment.get_template(template).render(**values)

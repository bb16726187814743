"""A report's picture, and what the problems' drawings share."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.report.model import Report
from agileopt.report.summary import printable

LABEL_LETTERS = 24
DESKTOP_INCHES, PHONE_INCHES = (10, 7), (4.2, 5.5)
SHOWN_WARNINGS, LINE_LETTERS = 4, 130


def as_image(report: Report, suffix: str, cautions: Sequence[str] = ()) -> bytes:
    if report.draw is None:
        raise InputError("this problem has no picture")
    return image_of(report.draw, suffix, cautions)


def image_of(
    draw: Callable[[Any], None], suffix: str, cautions: Sequence[str] = (), inches: tuple[float, float] = DESKTOP_INCHES
) -> bytes:
    """`cautions` are a result's warnings, which stand above the drawing."""
    import matplotlib
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # A name with dollar signs is not mathematics, and one in a script that the font lacks is no reason for a warning.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=inches, layout="constrained")
        draw(figure)
        if cautions:  # above the figure's edge, which the tight box then takes in
            figure.text(0.01, 1.01, "\n".join(_warning_lines(cautions)), color="#b3261e", va="bottom")
        figure.savefig(buffer, format=suffix[1:], dpi=130, bbox_inches="tight" if cautions else None)
    return buffer.getvalue()


def _warning_lines(cautions: Sequence[str]) -> list[str]:
    lines = [
        line
        for text in cautions[:SHOWN_WARNINGS]
        for line in textwrap.wrap(f"Warning: {printable(text)}", LINE_LETTERS, max_lines=3)
    ]
    hidden = len(cautions) - SHOWN_WARNINGS
    return [*lines, f"and {hidden:,} more; the summary has them all"] if hidden > 0 else lines


def map_axes(figure: Any, places: Places) -> Any:
    """Return axes on which distances near the places look right."""
    axes = figure.subplots()
    stretch = 1 / max(0.2, math.cos(math.radians(places.points[:, 1].mean()))) if places.geographic else 1
    axes.set_aspect(stretch, adjustable="datalim")
    axes.set(xlabel="Longitude" if places.geographic else "x", ylabel="Latitude" if places.geographic else "y")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def colour(index: int) -> str:
    return f"C{index % 10}"


def label(name: str) -> str:
    return printable(name if len(name) <= LABEL_LETTERS else name[: LABEL_LETTERS - 1] + "…")

"""How figures look and are saved. They use no pyplot state, and labels are never read as mathematics."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ...core.output.files import replacing
from .pages import png_url

# Okabe and Ito's colour-blind-safe palette
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
_SETTINGS: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}
Drawing = Callable[[Figure], None]


@contextmanager
def _drawn(draw: Drawing) -> Iterator[Figure]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(8, 4.4), dpi=140, layout="constrained")
        FigureCanvasAgg(figure)
        draw(figure)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # or each file would lay it out again, and draw it twice
        yield figure


def figure_files(stem: str, draw: Drawing) -> dict[str, bytes]:
    """The drawing as PDF and as PNG, by file name."""
    with _drawn(draw) as figure:
        return {f"{stem}.{suffix}": _rendered(figure, suffix) for suffix in ("pdf", "png")}


def save(draw: Drawing, stem: Path) -> Path:
    """For scripts; it gives the PNG's path. Commands write their figures with the rest of an `Output`."""
    for name, data in figure_files(stem.name, draw).items():
        with replacing(stem.with_name(name)) as file:
            file.write(data)
    return stem.with_name(f"{stem.name}.png")


def data_url(draw: Drawing) -> str:
    with _drawn(draw) as figure:
        return png_url(_rendered(figure, "png"))


def _rendered(figure: Figure, suffix: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=suffix, dpi="figure")
    return file.getvalue()


def short(text: str, width: int = 70) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    labels = ["\n".join(textwrap.wrap(short(label), 28)) for label in handles]
    if handles:
        figure.legend(list(handles.values()), labels, loc="outside right center", fontsize=9)

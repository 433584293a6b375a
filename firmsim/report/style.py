"""How every chart looks, and how a user's label stays plain text in it."""

import io
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8A9099"
INK = "#23272E"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK)

_WIDTH = 6.6  # inches
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "grid.color": "#E8EAED",
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "savefig.dpi": 200,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "firmsim",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_settings_lock = threading.RLock()  # matplotlib's settings are global


@dataclass(frozen=True)
class Chart:
    """A figure with the words that go around it. `name` is its key and its file name."""

    name: str
    title: str
    caption: str
    figure: Figure
    says_nothing: bool = False  # so the page leaves it out, though `figures` returns it


@contextmanager
def styled() -> Iterator[None]:
    with _settings_lock, mpl.rc_context(_SETTINGS):
        yield


class _StyledFigure(Figure):
    """Ticks and fonts are chosen as a figure is drawn, so it carries the style with it."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows it without pyplot, at more pixels than its size so that it is sharp."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=150)
        return buffer.getvalue(), {"width": round(100 * self.get_figwidth())}


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.4, **options: Any
) -> tuple[Figure, Any]:
    """A figure one text column wide, and its axes as `Figure.subplots` returns them."""
    figure = _StyledFigure(figsize=(_WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def framed_figure(columns: int = 1, *, bottom: float = 0.5) -> tuple[Figure, Any]:
    """`new_figure` with fixed margins, in inches. It draws twice as fast, for short tick labels."""
    left = 0.8
    right = 0.3
    top = 0.3
    height = 2.9 + bottom
    figure = _StyledFigure(figsize=(_WIDTH, height))
    gap = left + 0.12
    panel = (_WIDTH - left - right - gap * (columns - 1)) / columns
    frame = {"left": left / _WIDTH, "right": 1 - right / _WIDTH, "wspace": gap / panel}
    frame |= {"bottom": bottom / height, "top": 1 - top / height}
    panels = figure.subplots(1, columns, gridspec_kw=frame)
    for axes in figure.axes:  # placed here, so that drawing need not measure every tick first
        axes.xaxis.set_label_coords(0.5, (0.23 - bottom) / (height - top - bottom))
        axes.yaxis.set_label_coords((0.22 - left) / panel, 0.5)
    return figure, panels


def short(label: object, most: int = 24) -> str:
    """A label that fits an axis or a legend. matplotlib would hide one that starts with `_`."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return f" {text}" if text.startswith("_") else text


def finish(figure: Figure) -> None:
    """Give log axes plain-text ticks: matplotlib's own are mathtext, which is switched off."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), ticker.LogFormatterSciNotation):
                axis.set_major_formatter(_LogTicks())
            if axis.get_scale() == "log":
                axis.set_minor_locator(ticker.NullLocator())
                if type(axis.get_major_locator()) is ticker.LogLocator:
                    low, high = sorted(axis.get_view_interval())
                    narrow = axis is axes.xaxis and len(figure.axes) > 1
                    axis.set_major_locator(_log_locator(low, high, narrow))


def _log_locator(low: float, high: float, narrow: bool) -> ticker.Locator:
    """As many ticks as fit. Long labels on a narrow panel need twice the room."""
    crowded = narrow and (high > 1e4 or low < 0.01)
    if high < 4 * low:
        return ticker.MaxNLocator(3 if crowded else 5, steps=[1, 2, 5, 10])
    decades = math.log10(high / low) * (1.6 if crowded else 1)
    if decades < 1.6:
        steps = [1, 2, 5]
    elif decades < 2.7:
        steps = [1, 3]
    else:
        steps = [1]
    return ticker.LogLocator(subs=steps, numticks=5 if crowded else 7)


class _LogTicks(ticker.Formatter):
    """Plain numbers if every tick in view is short that way, else powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if x <= 0 or (low > 5e-5 and high < 1e6):
            return f"{x:,.10g}"
        power = math.floor(math.log10(x) + 1e-9)
        factor = f"{x / 10.0**power:.3g}×"
        power_of_ten = f"10{str(power).translate(_SUPERSCRIPTS)}"
        return power_of_ten if factor == "1×" else factor + power_of_ten


@contextmanager
def browser_fonts() -> Iterator[None]:
    """In the page the browser draws the text, so matplotlib need not have every glyph."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"(?s)Glyph \d+ .* missing from")
        yield

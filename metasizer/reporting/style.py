"""The look of every figure: fit for print, and for colour-blind readers."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import ScalarFormatter

#: Okabe and Ito's palette. Series also differ in dashes or markers, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
FORMATS = ("png", "svg", "pdf")

#: The first is Matplotlib's own. The others, where installed, supply Chinese and Japanese characters.
_FONTS = (
    "DejaVu Sans",
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "PingFang SC",
    "WenQuanYi Zen Hei",
)
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": "#E5E5E5",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "svg.hashsalt": "metasizer",
    # A currency sign in a user's text is not the start of a formula.
    "text.parse_math": False,
}
#: Files hold no date, so that the same run gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Thousands(ScalarFormatter):
    """Plain numbers with separators, and no offset or power of ten in the corner."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        if abs(x) < 1000:
            return text
        return self.fix_minus(f"{x:,.{len(text.partition('.')[2])}f}")


@contextmanager
def drawing(
    path: Path, width: float = 6.8, height: float = 3.6, formats: Sequence[str] = FORMATS
) -> Iterator[Figure]:
    """Yield a figure of that many inches in the house style, and save it as `path` plus each format's suffix."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    style: dict[Any, Any] = _STYLE | {"font.family": [name for name in _FONTS if name in installed]}
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure = Figure((width, height))
        yield figure
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if type(axis.get_major_formatter()) is ScalarFormatter:
                    axis.set_major_formatter(Thousands())
        path.parent.mkdir(parents=True, exist_ok=True)
        for suffix in formats:
            figure.savefig(path.with_name(f"{path.name}.{suffix}"), metadata=_METADATA[suffix])
    for one in caught:
        if str(one.message).startswith("Glyph"):
            _mention_fonts()
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


@cache
def _mention_fonts() -> None:
    logging.getLogger("metasizer").warning(
        "Some characters are drawn as boxes in the figures. Install a font that has them, such as Noto Sans CJK."
    )


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the `index`-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}

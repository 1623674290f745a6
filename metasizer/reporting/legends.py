"""Legends of algorithms that fit, however many and however long their names are."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import offset_copy

from .style import panel

#: A legend with more entries than this, or with a name of several lines, would hide too much of its panel.
_MAX_INSIDE = 6
_MAX_COLUMNS = 5


def name_lines(name: str) -> str:
    """An algorithm's name, broken into lines for a legend or a tick."""
    return textwrap.fill(name, 30)


def legend_under_figure(figure: Figure, **options: Any) -> None:
    """One legend for all panels. The figure grows by its height."""
    if entries := _entries(figure.axes):

        def legend(columns: int) -> Legend:
            place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "handlelength": 3}
            return figure.legend(list(entries.values()), list(entries), **place, **options)

        figure.set_figheight(
            figure.get_figheight() + _fitted(legend, len(entries), figure.bbox.width, figure)
        )


@contextmanager
def titled_panel(ax: Axes | None, title: str, height: float = 3.6) -> Iterator[Axes]:
    """As `panel`, with a title and afterwards a legend. A large legend goes under the axes."""
    with panel(ax, height=height) as axes:
        yield axes
        axes.set_title(textwrap.fill(title, 80))
        entries, figure = _entries([axes]), axes.figure.figure
        if len(entries) > _MAX_INSIDE or any("\n" in name for name in entries):
            below = offset_copy(axes.transAxes, figure, y=-0.45)

            def legend(columns: int) -> Legend:
                place: dict[str, Any] = {
                    "loc": "upper center",
                    "bbox_to_anchor": (0.5, 0),
                    "bbox_transform": below,
                }
                return axes.legend(
                    list(entries.values()), list(entries), ncols=columns, handlelength=3, **place
                )

            inches = _fitted(legend, len(entries), axes.bbox.width, figure)
            if ax is None:
                figure.set_figheight(height + inches)
        elif entries:
            # The frame keeps the legend's markers from passing for points of a front.
            axes.legend(list(entries.values()), list(entries), handlelength=3, frameon=True)


def _entries(panels: list[Axes]) -> dict[str, Any]:
    """Each labelled artist once. Matplotlib's own search leaves out a label that starts with an underscore."""
    artists = (artist for axes in panels for artist in (*axes.collections, *axes.lines))
    return {
        name: artist
        for artist in artists
        if not (name := str(artist.get_label())).startswith("_child") and name
    }


def _fitted(make: Callable[[int], Legend], entries: int, width: float, figure: Figure) -> float:
    """Make the legend with the most columns that fit a width in pixels. Returns its height in inches."""
    columns = min(entries, _MAX_COLUMNS)
    while (box := (legend := make(columns)).get_window_extent()).width > 0.98 * width and columns > 1:
        legend.remove()
        columns -= 1
    return float(box.height / figure.dpi)

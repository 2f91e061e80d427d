"""One legend below all panels of a figure."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D


class Legend:
    """Each entry appears once, the `curves` before the `marks`."""

    def __init__(self) -> None:
        self.curves: dict[str, Artist] = {}
        self.marks: dict[str, Artist] = {}

    def place(self, figure: Figure) -> None:
        labels, handles = [*self.curves, *self.marks], [*self.curves.values(), *self.marks.values()]
        if not labels:
            return
        columns = max(1, int(11.5 * figure.get_figwidth()) // (max(map(len, labels)) + 5))
        rows = -(-len(labels) // columns)
        # Matplotlib hides an entry whose label starts with an underscore, so the texts are set afterwards.
        placed = figure.legend(
            handles, ["."] * len(labels), loc="outside lower center", ncols=-(-len(labels) // rows), handlelength=2.6
        )
        for text, label in zip(placed.get_texts(), labels, strict=True):
            text.set_text(label)


def key(**style: Any) -> Line2D:
    """A line for the legend alone."""
    return Line2D([], [], **style)

"""Colours, shapes and widths tell curves apart, even where they coincide."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from matplotlib.colors import to_rgba

from codec.schemes import SCHEMES

# The Okabe-Ito colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SHAPES = "osD^vPX*h<>p"
GUIDE = "#444444"
_Key = TypeVar("_Key")
# Each code keeps the same colour and shape in every figure. Users' schemes follow these.
_CODES = (
    "sparse-graph",
    "trapping",
    "gabidulin",
    "plain",
    "sparse-graph, ensemble",
    "sparse-graph, ensemble, rows",
    "sparse-graph, ensemble, message passing",
)
_VARIANTS = (
    ("none", "-"),
    ("full", "--"),
    ("left", "-."),
    ("bottom", ":"),
    ("right", (0, (6, 3))),
    ("top", (0, (3, 1, 1, 1, 1, 1))),
)


@dataclass(frozen=True)
class Mark:
    """A mark styles curve `index` of `count`. Earlier curves are wider, so that none is hidden.

    `place` picks the colour and the shape, and `variant` the filling and the dashes.
    """

    index: int
    count: int
    place: int
    variant: int = 0

    def of_scheme(self, name: str, variant: int = 0) -> "Mark":
        names = list(dict.fromkeys([*_CODES, *SCHEMES, name]))
        return replace(self, place=names.index(name), variant=variant)

    @property
    def colour(self) -> str:
        return COLOURS[self.place % len(COLOURS)]

    def _between(self, first: float, last: float) -> float:
        return last + (first - last) * (self.count - 1 - self.index) / max(1.5, self.count - 1)

    def line(self, widest: float = 7) -> dict[str, Any]:
        colour = to_rgba(self.colour, self._between(0.35, 1))
        return {"color": colour, "linewidth": self._between(widest, 1.4)}

    def points(self, *, joined: bool = False) -> dict[str, Any]:
        filling, dashes = _VARIANTS[self.variant % len(_VARIANTS)]
        return self.line(3.6) | {
            "marker": SHAPES[self.place % len(SHAPES)],
            "markersize": self._between(9.5, 4.5) if self.count > 1 else 6,
            "markeredgecolor": self.colour,
            "fillstyle": filling,
            "linestyle": dashes if joined else "",
        }


def marked(keys: Collection[_Key]) -> dict[_Key, Mark]:
    """Give each of a figure's curves its style."""
    return {key: Mark(index, len(keys), index) for index, key in enumerate(keys)}

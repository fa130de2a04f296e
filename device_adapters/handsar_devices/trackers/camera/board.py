"""A ChArUco board: a chessboard with a numbered marker in each white square.

Its frame has the origin at the centre. Seen from the front, x points right, y down and z into the board.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.trackers.camera import DEFAULT_BOARD

DICTIONARIES = {f"{bits}x{bits}_{count}": count for bits in (4, 5, 6, 7) for count in (50, 100, 250, 1000)} | {
    "aruco_original": 1024,
    "apriltag_36h11": 587,
}
_REQUIRED = ("square_mm", "marker_mm", "dictionary")
_KEYS = (*_REQUIRED, "first_id", "layout")
_LEAST_CORNERS = 8


@dataclass(frozen=True)
class Board:
    """`is_legacy` is the layout of OpenCV before 4.6, which differs if the rows are even in number."""

    columns: int
    rows: int
    square_mm: float
    marker_mm: float
    dictionary: str
    first_id: int = 0
    is_legacy: bool = False

    def __post_init__(self) -> None:
        if min(self.columns, self.rows) < 3 or (self.columns - 1) * (self.rows - 1) < _LEAST_CORNERS:
            raise InputError(f"a board needs at least 3x5 or 4x4 squares, not {self.columns}x{self.rows}")
        if not 1 <= self.square_mm <= 1000:
            raise InputError(f"square_mm is in millimetres, from 1 to 1000, not {self.square_mm:g}")
        if not 0.2 <= self.marker_mm / self.square_mm <= 0.9:
            raise InputError(f"marker_mm must be 0.2 to 0.9 of square_mm, not {self.marker_mm:g} of {self.square_mm:g}")
        if self.dictionary not in DICTIONARIES:
            raise InputError(f"dictionary must be one of {', '.join(DICTIONARIES)}, not {self.dictionary!r:.40}")
        if self.ids.stop > DICTIONARIES[self.dictionary]:
            raise InputError(f"the board needs markers up to {self.ids[-1]}, which {self.dictionary} does not have")

    def __str__(self) -> str:
        sizes = f"{self.columns}x{self.rows} square_mm={self.square_mm:g} marker_mm={self.marker_mm:g}"
        more = f" first_id={self.first_id}" * bool(self.first_id) + " layout=legacy" * self.is_legacy
        return f"{sizes} dictionary={self.dictionary}{more}"

    @property
    def ids(self) -> range:
        return range(self.first_id, self.first_id + self.columns * self.rows // 2)

    @property
    def size_m(self) -> Floats:
        return np.array([self.columns, self.rows]) * self.square_mm / 1e3

    @property
    def corners_m(self) -> Floats:
        """Where four squares meet, shape (n, 3), row by row."""
        x, y = np.meshgrid(np.arange(1, self.columns) - self.columns / 2, np.arange(1, self.rows) - self.rows / 2)
        return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]) * self.square_mm / 1e3

    def check_differs_from(self, other: "Board") -> None:
        """The dictionaries of one size of marker begin alike."""
        if self.dictionary.partition("_")[0] == other.dictionary.partition("_")[0] and set(self.ids) & set(other.ids):
            raise InputError(f"the two boards share markers; print the reference with first_id={other.ids.stop}")


def parse_board(text: str) -> Board:
    words = re.sub(r"\s*[=:]\s*", "=", re.sub(r"(?<=\d)\s*[x\u00d7]\s*(?=\d)", "x", text.strip().lower()))
    counts, *pairs = re.split(r"[\s;]+|,(?!\d)\s*", words.strip("\"',; "))
    if not (squares := re.fullmatch(r"(\d{1,3})x(\d{1,3})", counts)):
        raise InputError(f'a board is described like "{DEFAULT_BOARD}", not {text!r:.80}')
    values: dict[str, str] = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        if key not in _KEYS or key in values:
            raise InputError(f"a board takes each of {', '.join(_KEYS)} once, so not {key!r:.40}")
        values[key] = value
    if missing := [key for key in _REQUIRED if key not in values]:
        raise InputError(f'the board lacks {" and ".join(missing)}, as in "{DEFAULT_BOARD}"')
    if not re.fullmatch(r"\d{1,4}", first_id := values.get("first_id", "0")):
        raise InputError(f"first_id must be a whole number, not {first_id!r:.40}")
    if values.get("layout", "legacy") != "legacy":
        raise InputError(f"layout can only be legacy, not {values['layout']!r:.40}")
    square_mm, marker_mm = (_number(key, values[key]) for key in ("square_mm", "marker_mm"))
    dictionary = values["dictionary"].removeprefix("dict_")
    return Board(int(squares[1]), int(squares[2]), square_mm, marker_mm, dictionary, int(first_id), "layout" in values)


def _number(key: str, text: str) -> float:
    try:
        value = float(text.removesuffix("mm").replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{key} must be a number, not {text!r:.40}")
    return value

"""A board's pattern: for OpenCV, as a picture, and on a page at true size."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.opencv import Picture, cv2

PAPERS_MM = {"a4": (210.0, 297.0), "letter": (215.9, 279.4), "a3": (297.0, 420.0)}
_DOTS_PER_MM = 600 / 25.4
_MARGIN_MM, _FOOT_MM = 9.0, 20.0  # printers leave a rim blank; the foot holds the scale and the board's description


def charuco(board: Board) -> Any:
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{board.dictionary.upper()}"))
    sizes_m = board.square_mm / 1e3, board.marker_mm / 1e3
    pattern = cv2.aruco.CharucoBoard((board.columns, board.rows), *sizes_m, dictionary, np.array(board.ids))
    pattern.setLegacyPattern(board.is_legacy)
    return pattern


def draw_board(board: Board, dots_per_mm: float) -> Picture:
    """Every edge is rounded to a dot by itself, so that errors do not add up across the board."""
    pattern = charuco(board)
    picture = np.zeros(np.rint(1e3 * board.size_m[::-1] * dots_per_mm).astype(int), np.uint8)

    def paint(centre_mm: np.ndarray, side_mm: float, cells: np.ndarray) -> None:
        x, y = np.rint(np.add.outer(centre_mm, side_mm * np.linspace(-0.5, 0.5, len(cells) + 1)) * dots_per_mm).astype(
            int
        )
        area = picture[y[0] : y[-1], x[0] : x[-1]]
        area[:] = cells.repeat(np.diff(y), axis=0).repeat(np.diff(x), axis=1)[: len(area), : area.shape[1]]

    dictionary = pattern.getDictionary()
    for number, outline_m in zip(board.ids, pattern.getObjPoints(), strict=True):
        centre_mm = (
            np.floor(1e3 * outline_m.reshape(4, 3)[:, :2].mean(axis=0) / board.square_mm) + 0.5
        ) * board.square_mm
        paint(centre_mm, board.square_mm, np.full((1, 1), 255))
        paint(centre_mm, board.marker_mm, dictionary.generateImageMarker(number, dictionary.markerSize + 2))
    return picture


def save_page(board: Board, path: Path, paper: str) -> float:
    """Write a PDF or PNG page, and return the length of its scale in millimetres."""
    if (kind := path.suffix.lower()) not in (".pdf", ".png"):
        raise InputError(f"the board's file must end in .pdf or .png, and {path.name} does not")
    width_mm, height_mm = 1e3 * board.size_m
    needed_mm = np.array([width_mm, height_mm + _FOOT_MM]) + 2 * _MARGIN_MM
    fitting = [size for size in (PAPERS_MM[paper], PAPERS_MM[paper][::-1]) if (needed_mm <= size).all()]
    if not fitting:
        raise InputError(
            f"with its margins the board needs {needed_mm[0]:.0f} x {needed_mm[1]:.0f} mm, which {paper} paper does "
            "not have; choose smaller squares or larger paper"
        )
    page_mm = fitting[0]

    def dots(*lengths_mm: float) -> Any:
        return tuple(round(length_mm * _DOTS_PER_MM) for length_mm in lengths_mm)

    page = Image.new("1", dots(*page_mm), 1)
    left_mm, top_mm = (page_mm[0] - width_mm) / 2, (page_mm[1] - height_mm - _FOOT_MM) / 2
    page.paste(Image.fromarray(draw_board(board, _DOTS_PER_MM) > 127), dots(left_mm, top_mm))
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(3 * _DOTS_PER_MM)
    scale_mm, line_mm = 150, top_mm + height_mm + 11
    start_mm = (page_mm[0] - scale_mm) / 2
    pen.line(dots(start_mm, line_mm, start_mm + scale_mm, line_mm), 0, 4)
    for at_mm in range(0, scale_mm + 1, 10):
        pen.line(dots(start_mm + at_mm, line_mm - (1.5 if at_mm % 50 else 3), start_mm + at_mm, line_mm), 0, 4)
    captions = f"This scale must measure {scale_mm} mm. Print at 100 %, and glue flat.", str(board)
    for row, caption in enumerate(captions):
        pen.text(dots(page_mm[0] / 2, line_mm + 1 + 4 * row), caption, 0, font, "ma")
    with atomic_write(path) as file:
        page.save(file, kind[1:], dpi=(600, 600))
    return scale_mm

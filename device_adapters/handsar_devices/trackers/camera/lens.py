"""What `handsar camera calibrate` measures of a camera, and the file that holds it."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.host.text import read_json
from handsar_devices.model.arrays import Floats, as_finite
from handsar_devices.trackers.camera.board import Board, parse_board

FORMAT = "handsar-lens"
VERSION = 1
_SHAPES = {"size_px": (2,), "focal_px": (2,), "centre_px": (2,), "distortion": (5,), "reach_px": (), "error_px": ()}


@dataclass(frozen=True, eq=False)
class Lens:
    """OpenCV's pinhole model. Pairs are x, then y.

    Attributes
    ----------
    distortion : k1, k2, p1, p2, k3.
    reach_px : how far from the centre the calibration saw corners. Further out the model is a guess.
    readout_s : of a rolling shutter, from the top row to the bottom one, if a video showed it.
    board, board_corners_m : the print that it was calibrated with, and its corners as measured, if they were.
    """

    size_px: Floats
    focal_px: Floats
    centre_px: Floats
    distortion: Floats
    reach_px: float = 1e6
    error_px: float = 0.0
    readout_s: float | None = None
    board: str | None = None
    board_corners_m: Floats | None = None

    def __post_init__(self) -> None:
        shapes: dict[str, tuple[int, ...]] = dict(_SHAPES)
        if self.readout_s is not None:
            shapes["readout_s"] = ()
        if self.board_corners_m is not None:
            shapes["board_corners_m"] = parse_board(str(self.board)).corners_m.shape
        for name, shape in shapes.items():
            if (values := as_finite(name, getattr(self, name))).shape != shape:
                raise InputError(f"{name} must have shape {shape}, not {values.shape}")
            object.__setattr__(self, name, values if shape else float(values))
        if min(*self.size_px, *self.focal_px, self.reach_px) < 1:
            raise InputError("size_px, focal_px and reach_px are in pixels, and must be at least 1")

    @property
    def matrix(self) -> Floats:
        (fx, fy), (cx, cy) = self.focal_px, self.centre_px
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    def measured_corners_m(self, board: Board) -> Floats | None:
        return self.board_corners_m if self.board == str(board) else None

    def check_size(self, shape: tuple[int, ...], name: str) -> None:
        """A camera may crop to change its size, so a lens is never scaled."""
        if (size := shape[1::-1]) != tuple(self.size_px):
            raise InputError(
                f"{name} is {size[0]} x {size[1]} pixels, but the lens was calibrated at {self.size_px[0]:.0f} x "
                f"{self.size_px[1]:.0f}; calibrate the camera as it is set for tracking"
            )

    @classmethod
    def load(cls, path: Path) -> "Lens":
        if not path.is_file():
            raise InputError(f"there is no lens file {path}; `handsar camera calibrate` writes one")
        return read_json(path, "lens", cls._from_dict)

    @classmethod
    def _from_dict(cls, values: Any) -> "Lens":
        if not isinstance(values, dict) or values.pop("format", None) != FORMAT:
            raise InputError(f'not a lens file: it lacks "format": "{FORMAT}"; `handsar camera calibrate` writes one')
        if (version := values.pop("version", None)) != VERSION:
            raise InputError(
                f"the lens is of version {version!r:.20}, and this handsar reads version {VERSION}; upgrade handsar"
            )
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in values if name not in names]:
            raise InputError(f"unknown key {unknown[0]!r:.40}; the keys are {', '.join(names)}")
        if missing := [name for name in names[:4] if name not in values]:
            raise InputError(f"{missing[0]} is missing")
        return cls(**values)

    def save(self, path: Path) -> None:
        values = {"format": FORMAT, "version": VERSION} | vars(self) | {"size_px": self.size_px.astype(int)}
        lines = ",\n".join(
            f'  "{name}": {json.dumps(np.asarray(value).tolist())}'
            for name, value in values.items()
            if value is not None
        )
        with atomic_write(path) as file:
            file.write(f"{{\n{lines}\n}}\n".encode())

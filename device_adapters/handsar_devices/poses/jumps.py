"""Telling a tracker's noise from its glitches, and those from jumps that last.

Shifts and turns are compared as the least time that they need at the limits of speed. Arrays with two columns hold that
time for the shift and for the turn.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from handsar_devices.model.arrays import Floats, Ints

Mask = NDArray[np.bool_]

GLITCH_S = 3.0  # a live jump that is undone within this time was a glitch; otherwise the tracker's world has moved
SWAP_S = 10.0  # swapped markers are waited for longer, as they turn the body but leave the world alone

_SHORTEST_S = np.array([0.002, 0.01])  # however fast a tracker reports, its noise is no smaller
_MOST_JITTER_S = 0.01
_RESIDUE_S = np.array([0.01, 0.03])  # what may be left of a glitch that is over
_SETTLING_S = 0.05  # a filtered glitch slides back over several poses
_SWAP_DEG, _SWAP_M = 80.0, 0.2  # markers that change places turn a body by more than this, and shift it by less
_BLIND_DEG, _BLIND_S = 110.0, 2.0  # no hand turns a scanner this far in a gap this short
_WOBBLE_DEG, _WOBBLE_S = 20.0, 1.0  # a body that loses a marker may lean this far, and stay so
_BRIEF_S = 0.1
_MOST_FRAMES = 32


class Jump(NamedTuple):
    """A span of impossible motion. After a lasting one, poses no longer share a frame with those before."""

    start_s: float
    end_s: float
    lasting: bool


class Frame(NamedTuple):
    """The part of a track that shares one frame, and the steps at which it begins and ends, unless the track does."""

    kept: Mask  # for each step
    after: int | None
    until: int | None


class Steps:
    """The steps between a track's poses. `turns` are rotation vectors in the body's frame, in radians."""

    def __init__(
        self,
        t_s: Floats,
        position_m: Floats,
        rotation: Rotation,
        turns: Floats,
        elapsed_s: Floats,
        max_gap_s: float,
        max_speeds: tuple[float, float],  # in m/s and degrees a second
    ) -> None:
        self._t_s, self._rotation, self._elapsed_s = t_s, rotation, elapsed_s
        self._speeds = np.array([max_speeds[0], math.radians(max_speeds[1])])
        self._moves = np.stack([np.diff(position_m, axis=0), turns], axis=1)
        sizes = np.linalg.norm(self._moves, axis=2)
        self.shift_m, self.turn_deg = sizes[:, 0], np.degrees(sizes[:, 1])
        changes_s = self._least_s(np.diff(self._moves, axis=0))
        self._jitter_s = np.median(changes_s, axis=0) if len(changes_s) >= 10 else np.zeros(2)
        self._allowed_s = np.maximum(elapsed_s[:, None], _SHORTEST_S) + np.minimum(3 * self._jitter_s, _MOST_JITTER_S)
        self._gaps = elapsed_s > max_gap_s
        self._blind_turns = self._gaps & (self.turn_deg > _BLIND_DEG) & math.isfinite(max_speeds[1])
        self.too_fast = sizes / self._speeds > self._allowed_s
        self.too_fast[:, 1] |= self._blind_turns & (elapsed_s <= _BLIND_S)
        self._impossible = self.too_fast.any(axis=1)

    @cached_property
    def jumps(self) -> list[Jump]:
        """In order. A swap that may yet be undone is a glitch that runs to the track's end."""
        jumps: list[Jump] = []
        for first, last, lasting in self._walk(0, GLITCH_S, SWAP_S):
            start_s, end_s = float(self._t_s[first]), float(self._t_s[-1])
            if lasting and self.is_swap(first) and end_s < start_s + SWAP_S:
                return [*jumps, Jump(start_s, end_s, lasting=False)]
            jumps.append(Jump(start_s, float(self._t_s[last + 1]), lasting))
        return jumps

    def main_frame(self, wanted: Ints) -> Frame:
        """Of a whole track, the frame in which to image the `wanted` steps. Its glitches may be of any length.

        That is the first frame that holds any of them, unless it is only the shorter side of a swap.
        """
        starts = np.concatenate([[0], np.flatnonzero(self._impossible) + 1])
        ends = np.append(starts[1:] - 1, len(self._impossible))
        settled = starts[self._t_s[ends] - self._t_s[starts] >= min(_BRIEF_S, np.ptp(self._t_s) / 20)]
        frames: list[Frame] = []
        for start in settled.tolist() or [0]:
            if len(frames) < _MOST_FRAMES and not any(frame.kept[start] for frame in frames):
                frames.append(self._frame_from(start))
        best, *others = [frame for frame in frames if frame.kept[wanted].any()] or frames
        for frame in others:
            if frame.after is not None and self.is_swap(frame.after) and frame.kept.sum() > 2 * best.kept.sum():
                best = frame
        return best

    def is_swap(self, step: int) -> bool:
        """Whether the run of impossible steps about this one turns the body as swapped markers do."""
        shift_m, turn_deg = self.size_of(step)
        return turn_deg > _SWAP_DEG and shift_m < _SWAP_M

    def size_of(self, step: int) -> tuple[float, float]:
        """The shift in metres and the turn in degrees over the run of impossible steps about this one."""
        run = self.run_of(step)
        turn = self._rotation[run.start].inv() * self._rotation[run.stop]
        return float(np.linalg.norm(self._moves[run, 0].sum(axis=0))), math.degrees(turn.magnitude())

    def run_of(self, step: int) -> slice:
        first = last = step
        while first > 0 and self._impossible[first - 1]:
            first -= 1
        while last + 1 < len(self._impossible) and self._impossible[last + 1]:
            last += 1
        return slice(first, last + 1)

    def sudden_turns(self) -> Mask:
        """The steps that would be too fast, were it not for what is allowed to noise."""
        return np.radians(self.turn_deg) / self._speeds[1] > self._elapsed_s

    def _frame_from(self, start: int) -> Frame:
        kept, after = np.arange(len(self._impossible)) >= start, start - 1 if start else None
        for first, last, lasting in self._walk(start, math.inf, math.inf):
            if not lasting:
                kept[first : last + 1] = False
            elif not self._is_wobble(first):
                kept[first:] = False
                return Frame(kept, after, first)
        return Frame(kept, after, None)

    def _is_wobble(self, step: int) -> bool:
        run = self.run_of(step)
        return not self.too_fast[run, 0].any() and self.turn_deg[run].sum() <= _WOBBLE_DEG

    def _walk(self, start: int, glitch_s: float, swap_s: float) -> Iterator[tuple[int, int, bool]]:
        """The first and last step of each jump, and whether it lasts, taking the pose at `start` to be right."""
        if not self._impossible.any():
            return
        for first in np.flatnonzero(self._notable).tolist():
            if first < start:
                continue
            within_s = _WOBBLE_S if self._is_wobble(first) else swap_s if self.is_swap(first) else glitch_s
            if not self._impossible[first] and not self._blind_turns[first]:
                within_s = _WOBBLE_S
            last = self._undone_at(first, within_s)
            if last is not None:
                start = last + 1
                if self._impossible[first:start].any():
                    yield first, last, False
            elif self._impossible[first]:
                start = self.run_of(first).stop
                yield first, start - 1, True

    def _undone_at(self, step: int, within_s: float) -> int | None:
        """The step that brings the pose back to where it would have been without this one."""
        counted = self._counted
        first = int(np.searchsorted(counted, step))
        end = int(np.searchsorted(self._t_s[counted + 1], self._t_s[step + 1] + within_s, "right"))
        for stop in sorted({min(first + 100, end), end}):  # most glitches are short
            steps = counted[first:stop]
            away_s = self._away_s(first, stop)
            size_s = away_s.max(axis=2).min(axis=0)
            # What is left is held against how it began, so that a later, greater glitch cannot hide a jump.
            peak_s = np.maximum.accumulate(size_s * (steps < self.run_of(step).stop))
            residue_s = _RESIDUE_S + np.maximum.accumulate(self._elapsed_s[steps])[:, None]
            undone = (away_s < np.clip(peak_s[:, None] / 3, _SHORTEST_S / 2, residue_s)).all(axis=2).any(axis=0)
            if self.turn_deg[step] > _SWAP_DEG:  # unseen in a gap, the hand moves on: only the flip can be judged
                turn_s = away_s[:, :, 1].min(axis=0)
                undone |= np.logical_or.accumulate(self._gaps[steps]) & (turn_s < turn_s[0] / 2)
            if (back := np.flatnonzero(undone)).size:
                last = back[0]
                while steps[last] + 1 in steps[last:] and size_s[last + 1] < size_s[last] - peak_s[last] / 20:
                    last += 1
                return int(steps[last])
        return None

    def _away_s(self, first: int, stop: int) -> Floats:
        """How far the counted steps have led away, (2, steps, 2): as an offset in the world, and as one on the body."""
        ways_s = []
        for shifts_m, turns in self._offsets:
            traces = np.einsum("ij,nij->n", turns[first], turns[first + 1 : stop + 1])
            shift_m = shifts_m[first + 1 : stop + 1] - shifts_m[first]
            sizes = np.column_stack([np.linalg.norm(shift_m, axis=1), np.arccos(np.clip((traces - 1) / 2, -1, 1))])
            ways_s.append(sizes / self._speeds)
        return np.array(ways_s)

    @cached_property
    def _offsets(self) -> list[tuple[Floats, Floats]]:
        """The running sum of the counted steps' surprises, as shifts and matrices: in the world, and on the body."""
        bodies = self._rotation[self._counted].as_matrix()
        shifts_m = self._surprises[self._counted, 0]
        turns = Rotation.from_rotvec(self._surprises[self._counted, 1]).as_matrix()
        in_world, on_body = [(np.zeros(3), np.eye(3))], [(np.zeros(3), np.eye(3))]
        for body, shift_m, turn in zip(bodies, shifts_m, turns, strict=True):
            in_world.append((in_world[-1][0] + shift_m, body @ turn @ body.T @ in_world[-1][1]))
            on_body.append((on_body[-1][0] + on_body[-1][1] @ body.T @ shift_m, on_body[-1][1] @ turn))
        return [(np.array([m for m, _ in sums]), np.array([turn for _, turn in sums])) for sums in (in_world, on_body)]

    @cached_property
    def _surprises(self) -> Floats:
        """Each step, less the motion of its neighbours."""
        usual = np.where((self._impossible | self._gaps)[:, None, None], 0, self._moves)
        reach = int(np.clip(1.5 * _SETTLING_S / np.median(self._elapsed_s), 7, 200))
        medians = [median_filter(part, 2 * reach + 1, mode="mirror") for part in usual.reshape(-1, 6).T]
        return self._moves - np.transpose(medians).reshape(-1, 2, 3)

    @cached_property
    def _notable(self) -> Mask:
        """The steps that may begin or end a glitch: one of its two ends can fall just short of the limit."""
        large = self._least_s(self._surprises) > np.maximum(self._allowed_s / 2, 3 * self._jitter_s)
        return self._impossible | self._blind_turns | (large.any(axis=1) & ~self._gaps)

    @cached_property
    def _counted(self) -> Ints:
        jumped_s = np.maximum.accumulate(np.where(self._impossible, self._t_s[1:], -math.inf))
        return np.flatnonzero(self._notable | ((self._t_s[1:] - jumped_s <= _SETTLING_S) & ~self._gaps))

    def _least_s(self, moves: Floats) -> Floats:
        return np.linalg.norm(moves, axis=2) / self._speeds

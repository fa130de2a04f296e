"""From a card's packets to sweeps with times."""

import math

import numpy as np

from handsar_devices.host.clock import DeviceClock
from handsar_devices.radars.base import RadarSweep
from handsar_devices.radars.ti.card import Card
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.diagnosis import clipped
from handsar_devices.radars.ti.gating import RangeGate
from handsar_devices.radars.ti.layouts import Layout
from handsar_devices.radars.ti.reassembly import RawFrame, Reassembler

LOST_PACKETS, ZERO_FILLED = "lost packets", "zero-filled chirps"
_BATCH_PACKETS = 512
_CLOCK_INTERVAL_S = 0.005
_LONGEST_GAP_S = 60.0  # a packet further ahead than this is not of this run


class Stream:
    def __init__(self, card: Card, config: Config, layout: Layout, gate: RangeGate) -> None:
        self.frames: list[RawFrame] = []  # put together, and not yet taken as sweeps
        self.reassembler = Reassembler(config.frame_bytes)
        self.first_arrival_s = math.inf
        self._next_frame: int | None = None
        self._card, self._config, self._layout, self._gate = card, config, layout, gate
        self._clock = DeviceClock()
        self._timed_from_byte = 0
        self._frames_between_timings = math.ceil(_CLOCK_INTERVAL_S / config.frame_period_s)
        self._longest_gap_bytes = config.frame_bytes * math.ceil(_LONGEST_GAP_S / config.frame_period_s)

    def receive(self, timeout_s: float) -> int:
        """Take in the waiting packets, and say how many there were."""
        reassembler, count = self.reassembler, 0
        for byte_count, payload in self._card.receive(timeout_s, _BATCH_PACKETS):
            if byte_count > reassembler.newest_byte + self._longest_gap_bytes and reassembler.first_byte is not None:
                continue
            count += 1
            if byte_count + len(payload) > self._timed_from_byte:
                self._time_packet(byte_count + len(payload))
            self.frames += reassembler.add(byte_count, payload)
        return count

    def take_sweeps(self) -> list[RadarSweep]:
        """A sweep for each loop of the frames so far. Loops that were lost are there too, marked, to be counted."""
        frames, self.frames = self.frames, []
        if not frames:
            return []
        config = self._config
        raw = self._layout.decode(b"".join(frame.data for frame in frames), config)
        raw = raw.reshape(-1, config.rows_per_loop, config.profile.samples)
        intact = np.concatenate([frame.intact(config.loop_bytes) for frame in frames])
        measured = np.min(raw.reshape(len(raw), len(config.transmitters), -1).view(np.float32).any(axis=2), axis=1)
        samples, clipping = self._gate.apply(raw), clipped(raw).max(axis=1)

        first = frames[0].index if self._next_frame is None else self._next_frame
        self._next_frame = frames[-1].index + 1
        loops = np.arange(first * config.loops, self._next_frame * config.loops)
        times_s = self._clock.to_host_s(config.row_times_s(loops))
        duration_s, nothing = config.profile.sampling_s, np.zeros_like(samples[0])
        arrived = (frame.index * config.loops + loop for frame in frames for loop in range(config.loops))
        place_of = {loop: place for place, loop in enumerate(arrived) if intact[place]}
        return [
            RadarSweep(nothing, t_s, duration_s, fault=LOST_PACKETS)
            if (place := place_of.get(loop)) is None
            else RadarSweep(
                samples[place], t_s, duration_s, bool(clipping[place]), None if measured[place] else ZERO_FILLED
            )
            for loop, t_s in zip(loops.tolist(), times_s, strict=True)
        ]

    def take_averages(self) -> list[RadarSweep]:
        """A sweep for each frame: the mean of its sound loops."""
        sweeps, loops = self.take_sweeps(), self._config.loops
        return [_mean(sweeps[first : first + loops]) for first in range(0, len(sweeps), loops)]

    def _time_packet(self, end_byte: int) -> None:
        """Set the clock by a frame's first packet. Later ones queue in the card, and the last waits for more data."""
        arrival_s = self._card.arrival_s()
        self.first_arrival_s = min(self.first_arrival_s, arrival_s)
        self._clock.observe(float(self._config.sampled_by_s(np.array(end_byte))), arrival_s)
        frame_bytes = self._config.frame_bytes
        self._timed_from_byte = ((end_byte - 1) // frame_bytes + self._frames_between_timings) * frame_bytes


def _mean(sweeps: list[RadarSweep]) -> RadarSweep:
    if not (sound := [sweep for sweep in sweeps if not sweep.fault]):
        return sweeps[0]
    samples, t_s = np.mean([sweep.samples for sweep in sound], axis=0), np.mean([sweep.t_s for sweep in sound], axis=0)
    duration_s = float(sound[-1].t_s[0] - sound[0].t_s[0]) + sound[0].duration_s
    return RadarSweep(samples, t_s, duration_s, any(sweep.clipping for sweep in sound))

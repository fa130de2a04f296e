import subprocess
import sys

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.mcap_log import CHANNEL, TRAILER, LogWriter, read_entries, read_frames, write_log
from handsar_devices.files.mcap_records import Damage
from handsar_devices.messages import wire

FRAMES = [bytes([number]) * (20 + number) for number in range(1, 5)]
START = wire.Start("s", np.array([1e9, 2e9]))


def sweep(seq, **more):
    return wire.Sweep("s", seq, seq / 10, np.full(2, seq, "<c8").tobytes(), tx_m=np.array([[seq, 0, 0.0]]), **more)


def frames_in(path, *span):
    return [frame for frame, _ in read_frames(path, *span)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.mcap"


@pytest.fixture
def ends(path):
    """Writes FRAMES, a chunk each, and gives the offset at which each ends."""
    writer, offsets = LogWriter(path), []
    for frame in FRAMES:
        writer.append(frame)
        writer.flush()
        offsets.append(writer.size)
    writer.close()
    return offsets


def frames_by_the_mcap_package(path):
    with path.open("rb") as file:
        return [message.data for _, _, message in make_reader(file, validate_crcs=True).iter_messages()]


def test_the_mcap_package_reads_a_log_and_any_flushed_part_with_the_trailer(path, ends):
    assert frames_by_the_mcap_package(path) == FRAMES
    path.write_bytes(path.read_bytes()[: ends[1]] + TRAILER)
    assert frames_by_the_mcap_package(path) == FRAMES[:2]


def copy_with_the_mcap_package(path, metadata=CHANNEL.metadata, **options):
    writer = Writer(str(path), **options)
    writer.start()
    other = writer.register_channel("camera", "json", 0)
    ours = writer.register_channel(CHANNEL.topic, CHANNEL.message_encoding, 0, metadata)
    for frame in FRAMES:
        writer.add_message(other, 0, b"{}", 0)
        writer.add_message(ours, 0, frame, 0)
    writer.finish()


@pytest.mark.parametrize("options", [{"compression": kind} for kind in CompressionType] + [{"use_chunking": False}])
def test_a_copy_made_by_another_tool_is_read(path, options):
    copy_with_the_mcap_package(path, **options)
    assert frames_in(path) == FRAMES


def test_a_newer_format_is_refused(path):
    copy_with_the_mcap_package(path, {"format_version": "2"})
    with pytest.raises(InputError, match="newer format"):
        frames_in(path)


@pytest.mark.parametrize("padding", [b"", bytes(500)], ids=["killed", "power cut"])
def test_a_log_cut_at_any_byte_keeps_its_whole_chunks_and_carries_on(path, ends, padding):
    whole = path.read_bytes()
    for cut in range(ends[0] if padding else 0, len(whole)):
        path.write_bytes(whole[:cut] + padding)
        kept = FRAMES[: sum(end <= cut for end in ends)]
        assert frames_in(path) == kept
        if cut % 5 == 0:
            writer = LogWriter(path, resume=True)
            writer.append(b"more")
            writer.close()
            assert frames_in(path) == frames_by_the_mcap_package(path) == [*kept, b"more"]


def test_no_flipped_bit_costs_more_than_its_own_frame_or_does_so_silently(path, ends):
    whole = path.read_bytes()
    version_at = whole.index(b"format_version") + 18  # another digit there is a newer format
    for bit in [*range(0, 8 * ends[0], 3), *range(8 * ends[0], 8 * ends[1]), *range(8 * ends[2], 8 * len(whole), 3)]:
        if bit // 8 == version_at:
            continue
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        if (frames := frames_in(path)) != FRAMES:
            hit = sum(end <= bit // 8 for end in ends)
            assert frames == FRAMES[:hit] + FRAMES[hit + 1 :], bit
            assert any(isinstance(entry, Damage) for entry in read_entries(path)), bit


@pytest.mark.parametrize("hit", range(1, len(FRAMES)))
def test_a_damaged_log_is_carried_on_and_not_cut(path, ends, hit):
    damaged = path.read_bytes().replace(FRAMES[hit], b"?" * len(FRAMES[hit]))
    path.write_bytes(damaged)
    writer = LogWriter(path, resume=True)
    writer.append(b"more")
    writer.close()
    assert path.read_bytes().startswith(damaged[: ends[-1]])
    assert frames_in(path) == [*FRAMES[:hit], *FRAMES[hit + 1 :], b"more"]


def test_a_reader_can_follow_a_writer_by_offsets(path, ends):
    assert [offset for _, offset in read_frames(path)] == ends
    assert frames_in(path, ends[0], ends[2]) == FRAMES[1:3]


FULL_DISK = """
import pathlib, resource, sys
from handsar_devices.files.mcap_log import LogWriter
path = pathlib.Path(sys.argv[1])
writer = LogWriter(path, resume=True)
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (writer.size + 50, usual[1]))
writer.append(b"x" * 100)
try:
    writer.flush()
except OSError:
    print(path.stat().st_size, writer.size)
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
writer.close()
"""


def test_a_write_that_fails_half_way_leaves_no_trace_and_can_be_tried_again(path, ends):
    printed = subprocess.run([sys.executable, "-c", FULL_DISK, path], capture_output=True, check=True).stdout
    assert list(map(int, printed.split())) == [ends[-1]] * 2
    assert frames_in(path) == [*FRAMES, b"x" * 100]


def test_a_recording_becomes_a_scan_with_each_sweep_once_in_the_order_accepted(path):
    messages = [START, sweep(5), sweep(3, row_t_s=np.array([9.0])), wire.Error("s", "bad", 4), sweep(5), sweep(8)]
    write_log(path, map(wire.encode, messages))
    scan = recording.read_scan(path)
    assert scan.sweep.tolist() == scan.tx_m[:, 0].tolist() == scan.samples[:, 0].tolist() == [5, 3, 8]
    assert scan.t_s.tolist() == [0.5, 9.0, 0.8]
    assert scan.rx_m is None


@pytest.mark.parametrize(
    ("frames", "cause"),
    [([], "not a handsar recording"), ([wire.encode(START)], "no sweeps"), ([wire.encode(START), b"?"], "message 1")],
)
def test_a_recording_without_a_scan_says_so(path, frames, cause):
    write_log(path, frames)
    with pytest.raises(InputError, match=cause):
        recording.read_scan(path)

"""Recordings that are damaged, cut short or lack sweeps, in each layout that handsar writes or wrote."""

import io
import json
import zlib
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from mcap.reader import NonSeekingReader, SeekingReader
from mcap.writer import CompressionType, Writer

from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.flipped_bit import find_flipped_bit
from handsar_devices.files.mcap_log import CHANNEL, LogWriter, write_log
from handsar_devices.files.mcap_records import checksum
from handsar_devices.files.recording_export import export_recording
from handsar_devices.files.recording_losses import PAUSED
from handsar_devices.files.scan_files import load_scan
from handsar_devices.messages import wire
from handsar_devices.model.losses import Losses
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.transport.replay import read_stream

COUNT = 200
START = wire.Start("s", np.linspace(1e9, 2e9, 16), "Wall", antennas=wire.Antennas(np.zeros((2, 3))))
SAMPLES = np.random.default_rng(0).standard_normal((COUNT, 2, 32), np.float32).view("<c8")
TURN = np.array([0, 0.6, 0, 0.8])
SWEEPS = [
    wire.Sweep("s", seq, seq / 10, SAMPLES[seq].tobytes(), wire.Pose(np.array([seq / 100, 0, 1]), TURN))
    for seq in range(COUNT)
]
FRAMES = list(map(wire.encode, [START, *SWEEPS, wire.End("s", COUNT)]))
KNOWN = Provenance("Renamed", datetime(2024, 5, 6, tzinfo=UTC), {"window": "hann"}, Losses(COUNT, skipped=3))
REGION = Region([0, 0, 0], [1, 1, 1], [2, 3, 4])


def as_recorded(path):
    writer = LogWriter(path)
    for frame in FRAMES:
        writer.append(frame)
    writer.close()


def as_saved(path):
    write_log(path, FRAMES)


def as_downloaded(path):
    as_recorded(path)
    path.write_bytes(b"".join(export_recording(path, path.stat().st_size, KNOWN, REGION)))


def in_large_chunks(path, compression=CompressionType.NONE):
    """As release 0.1.0 and other tools write: the start and some 40 sweeps share a checksum."""
    writer = Writer(str(path), chunk_size=40 * (len(FRAMES[1]) + 31), compression=compression)
    writer.start()
    channel = writer.register_channel(CHANNEL.topic, CHANNEL.message_encoding, 0, CHANNEL.metadata)
    for frame in FRAMES:
        writer.add_message(channel, 0, frame, 0)
    writer.finish()


LAYOUTS = as_recorded, as_saved, as_downloaded, in_large_chunks


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.mcap"


def lost_sweeps(path):
    """How many sweeps a damaged file lacks, once what it gives has proved right, and what it lacks admitted."""
    scan = load_scan(path)
    seqs = scan.sweep[::2]
    assert np.array_equal(scan.samples, SAMPLES[seqs].reshape(-1, 16))
    assert np.array_equal(scan.frequencies_hz, START.frequencies_hz)
    assert np.array_equal(scan.tx_m[::2, 0], seqs / 100)
    if lost := COUNT - len(seqs):
        assert "damaged" in scan.warnings[0]
    return lost


def flipped(data, bit):
    return data[: bit // 8] + bytes([data[bit // 8] ^ 1 << bit % 8]) + data[bit // 8 + 1 :]


@pytest.mark.parametrize("size", [0, 1, 5119, 5120, 5121, 10_240, 2**18, 2**18 + 1])
def test_the_checksum_in_pieces_is_that_of_the_whole(size):
    data = np.random.default_rng(size).bytes(size)
    assert checksum(data) == zlib.crc32(data)


def test_a_flipped_bit_is_found_from_the_checksum():
    data = np.random.default_rng(1).bytes(500)
    for bit in (0, 7, 1234, 3999):
        assert find_flipped_bit(flipped(data, bit), zlib.crc32(data)) == (bit // 8, 1 << bit % 8)
    assert find_flipped_bit(flipped(flipped(data, 5), 900), zlib.crc32(data)) is None


@pytest.mark.parametrize("write", LAYOUTS)
@pytest.mark.parametrize("seq", [0, 100, COUNT - 1])
def test_a_flipped_bit_in_a_sweep_costs_that_sweep(path, write, seq):
    write(path)
    whole = path.read_bytes()
    path.write_bytes(flipped(whole, 8 * whole.index(SWEEPS[seq].samples) + 99))
    scan = load_scan(path)
    assert sorted(set(range(COUNT)) - set(scan.sweep)) == [seq]
    assert len(scan.warnings) == 1
    assert "damaged in 1 place, which cost 1 sweep." in scan.warnings[0]
    start, sweeps = read_stream(path)
    assert (len(list(sweeps)), start.provenance.losses.warnings) == (COUNT - 1, scan.warnings)


@pytest.mark.parametrize("write", LAYOUTS)
def test_a_flipped_bit_anywhere_costs_a_sweep_at_most(path, write):
    write(path)
    whole, rng = path.read_bytes(), np.random.default_rng(2)
    first_sweep_at = whole.index(FRAMES[1])
    for bit in [*rng.integers(8 * len(whole), size=8), *rng.integers(8 * first_sweep_at, size=8), 3]:
        path.write_bytes(flipped(whole, bit))
        assert lost_sweeps(path) <= 1, bit


@pytest.mark.parametrize("write", LAYOUTS[:3])
@pytest.mark.parametrize("fill", [bytes, np.random.default_rng(3).bytes], ids=["zeros", "noise"])
def test_a_run_of_garbage_costs_the_sweeps_that_it_touches(path, write, fill):
    write(path)
    whole, rng = path.read_bytes(), np.random.default_rng(4)
    for at, size in [(0, 4096), *zip(rng.integers(len(whole) - 5000, size=6), (2, 9, 60, 500, 512, 4096), strict=True)]:
        path.write_bytes(whole[:at] + fill(size) + whole[at + size :])
        assert lost_sweeps(path) <= size // len(FRAMES[1]) + 2, (at, size)
        assert isinstance(next(recording.read_messages(path)), wire.Start)


@pytest.mark.parametrize(("compression", "share"), [(CompressionType.NONE, 0.1), (CompressionType.ZSTD, 0.5)])
def test_garbage_in_a_large_chunk_costs_that_chunk(path, compression, share):
    in_large_chunks(path, compression)
    whole = bytearray(path.read_bytes())
    at = int(share * len(whole))
    whole[at : at + 50] = b"?" * 50
    path.write_bytes(whole)
    assert 35 < lost_sweeps(path) <= 41


def test_a_recording_that_has_lost_its_only_start_says_so(path):
    write_log(path, FRAMES[:3])
    path.write_bytes(path.read_bytes().replace(b"frequencies_hz", b"?" * 14))
    with pytest.raises(InputError, match="damaged where it describes the scan"):
        load_scan(path)


@pytest.mark.parametrize("write", LAYOUTS)
def test_a_third_of_a_recording_is_cut_short(path, write):
    write(path)
    assert load_scan(path).warnings == ()
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    scan = load_scan(path)
    assert len(scan.warnings) == 1
    assert "cut short" in scan.warnings[0]
    assert (scan.provenance.name == "Renamed") == ("of 203 sweeps" in scan.warnings[0]) == (write is as_downloaded)


def errors(text, seqs):
    return [wire.Error("s", text, seq) for seq in seqs]


@pytest.mark.parametrize(
    ("expected", "messages", "said"),
    [
        (None, SWEEPS[:70], None),
        (None, [*SWEEPS[130:], wire.End("s", COUNT)], None),
        (COUNT, [*SWEEPS[:70], *errors(PAUSED, range(70, COUNT))], None),
        (COUNT, [*SWEEPS[1:], *errors("NaN", [0]), wire.Status("s", left_out={"gap": 3})], None),
        (None, [wire.Ack("s", 130, ended=False), *SWEEPS[130:]], "only what its adapter could not deliver"),
        (COUNT, SWEEPS[:70], "cut short after 70 of 200 sweeps"),
        (COUNT, [*SWEEPS[:70], wire.End("s", 70)], "cut short after 70 of 200 sweeps"),
        (None, [*SWEEPS[:70], wire.End("s", 70, "the radar\nfell silent.")], "70 sweeps: the radar fell silent. "),
        (None, [*SWEEPS[:70], *SWEEPS[72:80], wire.End("s", 81)], "3 of the sweeps never arrived"),
        (
            None,
            [*SWEEPS[:70], *errors("NaN", range(70, 80))],
            "10 of 80 sweeps were rejected as faulty (the last: NaN)",
        ),
        (100, [*SWEEPS[:70], wire.Status("s", left_out={"gap": 30})], "left out 30 of 100 sweeps (gap: 30)"),
    ],
)
def test_only_losses_that_matter_are_warned_of(path, expected, messages, said):
    write_log(path, map(wire.encode, [replace(START, expected_sweeps=expected), *messages]))
    warnings = load_scan(path).warnings
    assert [said in warning for warning in warnings] == [True] if said else warnings == ()


def test_a_download_has_its_provenance_an_index_checksums_and_poses(path):
    as_downloaded(path)
    scan = load_scan(path)
    assert (scan.provenance, scan.region) == (KNOWN, REGION)
    data = path.read_bytes()
    for reader in SeekingReader, NonSeekingReader:
        messages = reader(io.BytesIO(data), validate_crcs=True).iter_messages(["handsar"])
        assert [message.data for _, _, message in messages] == FRAMES
    reader = SeekingReader(io.BytesIO(data))
    summary = reader.get_summary()
    assert summary.statistics.channel_message_counts == {1: COUNT + 2, 2: COUNT}
    assert len(summary.chunk_indexes) == summary.statistics.chunk_count
    schema, channel, message = list(reader.iter_messages(["/scanner/pose"]))[50]
    assert (schema.name, schema.encoding, channel.message_encoding) == ("foxglove.PoseInFrame", "jsonschema", "json")
    shown = json.loads(message.data)
    assert shown.keys() == json.loads(schema.data)["properties"].keys()
    assert shown["pose"] == {
        "position": {"x": 0.5, "y": 0, "z": 1},
        "orientation": {"x": 0, "y": 0.6, "z": 0, "w": 0.8},
    }

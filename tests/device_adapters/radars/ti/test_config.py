import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handsar_devices.errors import InputError
from handsar_devices.radars.ti.config_files import parse_cfg, parse_studio_json, read_config
from support.radars import cfg_text
from support.reference_data import reference_path

seeded = settings(max_examples=300)
ODD_WORDS = ["0", "-1", "1e308", "1e-300", "nan", "inf", "0x10", "4294967296", "2.5", "1,5", "9" * 400, "", "511"]


def studio_document():
    chirp = dict.fromkeys(["profileId", "startFreqVar_MHz", "freqSlopeVar_KHz_usec"], 0)
    chirp |= {"idleTimeVar_usec": 0, "adcStartTimeVar_usec": 0}
    profile = {"profileId": 0, "startFreqConst_GHz": 77, "idleTimeConst_usec": 43, "adcStartTimeConst_usec": 6}
    profile |= {"rampEndTime_usec": 57, "freqSlopeConst_MHz_usec": 70, "numAdcSamples": 128, "digOutSampleRate": 2560}
    frame = {"chirpStartIdx": 0, "chirpEndIdx": 2, "numLoops": 1, "numFrames": 0, "framePeriodicity_msec": 10}
    rf = {
        "waveformType": "legacyFrameChirp",
        "rlChanCfg_t": {"rxChannelEn": "0xF", "txChannelEn": "0x7"},
        "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
        "rlProfiles": [{"rlProfileCfg_t": profile}],
        "rlChirps": [
            {"rlChirpCfg_t": chirp | {"chirpStartIdx": n, "chirpEndIdx": n, "txEnable": hex(mask)}}
            for n, mask in enumerate((1, 4, 2))
        ],
        "rlFrameCfg_t": frame | {"triggerSelect": 1},
    }
    capture = {"rlDevDataFmtCfg_t": {"iqSwapSel": 1, "chInterleave": 1}, "rlDevLaneEnable_t": {"laneEn": "0x3"}}
    return {"mmWaveDevices": [{"rfConfig": rf, "rawDataCaptureConfig": capture}]}


def test_frequencies_start_up_the_ramp_and_use_the_truncated_slope():
    frequencies_hz = parse_cfg(cfg_text()).profile.frequencies_hz
    assert frequencies_hz[0] == pytest.approx(77e9 + 69.957e12 * 6e-6, abs=1e4)
    assert np.diff(frequencies_hz) == pytest.approx(69.957e12 / 2560e3, rel=1e-5)


def test_60_ghz_parts_have_their_own_slope_step():
    profile = parse_cfg(cfg_text().replace("0 77 43", "0 60 43")).profile
    assert profile.synthesised_slope_hz_s == pytest.approx(1933 * 36.21e9, rel=1e-5)


def test_each_chirp_has_its_own_transmitter_and_time():
    config = parse_cfg(cfg_text(loops=2, rx_mask=0b1010))
    assert [list(numbers) for numbers in config.row_antennas()] == [[0, 0, 2, 2, 1, 1], [1, 3] * 3]
    assert config.chirp_times_s(np.arange(7)) * 1e6 == pytest.approx([74, 174, 274, 374, 474, 574, 10074])


def test_studio_json_reads_like_the_same_cfg():
    from_json, from_cfg = parse_studio_json(json.dumps(studio_document())), parse_cfg(cfg_text())
    assert vars(from_json) | {"commands": ()} == vars(from_cfg) | {"commands": ()}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_cfg_as_people_save_it(tmp_path, encoding):
    text = "% 70 MHz/µs\n\n" + cfg_text().upper().replace(" ", " \t").replace("\n", " % note\r\n")
    (tmp_path / "a.cfg").write_bytes(text.encode(encoding))
    assert read_config(tmp_path / "a.cfg") == parse_cfg(cfg_text())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("adcCfg 2 1", "adcCfg 2 0", "complex 16-bit"),
        ("adcbufCfg -1 0", "adcbufCfg -1 1", "real samples"),
        ("0 0 0 0 0 4", "0 0 0 0 0 5", "2 transmitters at once"),
        ("0 0 0 0 0 4", "0 5 0 0 0 4", "different frequencies"),
        ("0 0 0 0 0 4", "1 0 0 0 0 4", "profile 1"),
        ("channelCfg 15 7", "channelCfg 15 3", "TX3"),
        ("chirpCfg 1 1", "chirpCfg 7 7", "chirp 1, which is not defined"),
        ("Mode 1", "Mode 3", "advanced frames"),
        ("sensorStart", "bpmCfg -1 1 0 1", "phase modulation"),
        (" 57 ", " 57,5 ", "line 8.*decimal point"),
        (" 70 ", " -70 ", "must rise"),
        ("frameCfg", "% frameCfg", "no frameCfg line"),
        ("adcCfg 2 1", "adcCfg 2", "line 6: adcCfg needs 2"),
    ],
)
def test_what_cannot_be_imaged_is_refused_by_name(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_cfg(cfg_text().replace(old, new))


def test_real_files_parse():
    demo = read_config(reference_path("data/ti-config/xwr18xx.cfg"))
    assert (demo.transmitters, demo.lanes, demo.q_first, demo.frame_bytes) == ((0, 2), 2, True, 131072)
    studio = read_config(reference_path("data/ti-config/chirp1.mmwave.json"))
    assert (studio.transmitters, studio.lanes, studio.q_first, studio.frame_bytes) == ((1, 0, 2), 2, False, 24576)
    assert "chirp 3" in studio.notes[0]


def assert_usable_or_refused(parse, text):
    try:
        config = parse(text)
    except InputError:
        return
    assert (np.diff(config.profile.frequencies_hz) > 0).all()
    assert np.isfinite(config.row_times_s(np.arange(2))).all()
    assert 0 < config.frame_bytes <= 2**26


@seeded
@given(st.lists(st.tuples(st.integers(0, 200), st.sampled_from(ODD_WORDS) | st.text(max_size=4)), max_size=3))
def test_fuzzed_cfg(changes):
    words = cfg_text().replace("\n", " \n ").split(" ")
    for place, word in changes:
        words[place % len(words)] = word
    assert_usable_or_refused(parse_cfg, " ".join(words))


@seeded
@given(st.data(), st.sampled_from([*ODD_WORDS, None, [], {}, [[]], True, 1e308, -1]))
def test_fuzzed_json(data, value):
    parent = document = studio_document()
    key = "mmWaveDevices"
    for _ in range(data.draw(st.integers(0, 6))):
        if isinstance(child := parent[key], dict | list):
            parent, key = child, data.draw(st.sampled_from(list(child) if isinstance(child, dict) else [0]))
    parent[key] = value
    assert_usable_or_refused(parse_studio_json, json.dumps(document))

"""mmWave Studio's log, and the files that only look like a configuration."""

import numpy as np
import pytest

from handsar.cli.file_summaries import summarise
from handsar_devices.errors import InputError
from handsar_devices.radars.ti.config_files import parse_cfg, read_config
from support.radars import cfg_text

PROFILE = "ProfileConfig,0,1435384036,4300,600,5700,0,0,1449,100,128,2560,0,0,30,0,"
FRAME = "FrameConfig,0,2,5,3,2000000,0,256,0,"
ADVANCED = "AdvancedFrameConfig,1,0,0,0,3,3,2000000,0,1,1,2000000,0,"
SESSION = [
    "select_chip_version,AR1642,0,",
    "ChannelConfig,7,15,0,",
    "AdcOutConfig,2,1,0,",
    "DataFmtConfig,15,2,1,1,1,0,",
    "LaneConfig,3,0,",
    "LvdsLaneConfig,0,1,0,",
    PROFILE,
    *(f"ChirpConfig,{n},{n},0,0,0,0,0,{mask},0," for n, mask in enumerate((1, 4, 2))),
    FRAME,
    ADVANCED,
    "SensorStart,0,",
]


def read_log(tmp_path, entries):
    lines = ["C:\\ti\\mmWaveStudio\\RunTime,0,", *(f"API:{entry}" for entry in entries)]
    (tmp_path / "a_LogFile.txt").write_text("".join(f"03-Feb-2025 09:30:00: {line}\r\n" for line in lines))
    return read_config(tmp_path / "a_LogFile.txt")


def test_a_log_reads_like_the_same_cfg(tmp_path):
    logged, sent = read_log(tmp_path, SESSION), parse_cfg(cfg_text(loops=3, frames=5))
    assert logged.profile.frequencies_hz == pytest.approx(sent.profile.frequencies_hz, abs=100)
    assert logged.row_times_s(np.arange(6)) == pytest.approx(sent.row_times_s(np.arange(6)))
    for name in ("transmitters", "receivers", "loops", "frames", "lanes", "q_first", "notes"):
        assert getattr(logged, name) == getattr(sent, name)
    assert "TX1, TX3, TX2" in summarise(tmp_path / "a_LogFile.txt").facts.values()


def test_the_last_settings_that_the_radar_took_win(tmp_path):
    later = [PROFILE.replace(",128,", ",64,"), "ChirpConfig,0,0,0,0,0,0,0,2,0,", FRAME.replace("0,2,5", "0,0,9")]
    config = read_log(tmp_path, [*SESSION, *later, PROFILE.removesuffix("0,") + "-1,", "SensorStart,0,"])
    assert (config.profile.samples, config.transmitters, config.frames) == (64, (1,), 9)
    assert "refused" in config.notes[0] and config.notes[1].endswith("last are used (FrameConfig on line 17)")
    assert "not started after that" in read_log(tmp_path, [*SESSION, *later]).notes[0]


@pytest.mark.parametrize(
    ("chips", "slope", "start_ghz", "noted"),
    [(["AR1642", "IWR6843"], 300, 60, 0), (["AR1642"], 300, 80, 0), ([], 1449, 60, 0), ([], 300, 80, 1)],
)
def test_the_chip_or_the_ramp_tells_the_band(tmp_path, chips, slope, start_ghz, noted):
    entries = [entry.replace("1435384036", "1491308089").replace("1449", str(slope)) for entry in SESSION[1:]]
    config = read_log(tmp_path, [*(f"select_chip_version,{chip},0," for chip in chips), *entries])
    assert config.profile.start_hz == pytest.approx(start_ghz * 1e9)
    assert len(config.notes) == noted


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (SESSION[:6], "incomplete: there is no API:ProfileConfig or API:ChirpConfig or API:FrameConfig"),
        ([*SESSION, ADVANCED], "advanced frames"),
        ([*SESSION, "AdcOutConfig,2,0,0,"], "complex 16-bit"),
        ([*SESSION, PROFILE[:30]], "line 15: ProfileConfig needs"),
    ],
)
def test_a_log_that_will_not_do_is_refused_by_cause(tmp_path, entries, cause):
    with pytest.raises(InputError, match=cause):
        read_log(tmp_path, entries)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.xml", '<profile><apiname_profile_cfg><param name="profileId"/>', "Studio's XML.*LogFile.txt"),
        ("a.txt", "#rlProfileCfg_t\nchannelRx=15;\nstartFreqConst=1435384036;\n", "mmwaveconfig.txt"),
        ("a.lua", "ar1.ProfileConfig(0, 77, 100, 6, 60)\n", "Lua script"),
        ("a.csv", "Raw Data :\nOut of sequence count - 0\n", "log of packets"),
        ("a.cfg", "channelCfg 7 3 0\nchirpComnCfg 8 0 0 256 4 28 0\nframeCfg 2 8 600 16 250 0\n", "low-power"),
        ("a.txt", "channelCfg 15 1 0\nframeCfg 0 0 1 0 10 1 0\n", "incomplete: there is no profileCfg or chirpCfg"),
    ],
)
def test_other_kinds_of_file_are_refused_by_name(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    for read in (read_config, summarise):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)

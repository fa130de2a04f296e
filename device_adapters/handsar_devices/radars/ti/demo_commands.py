"""What the driver sends to the demo firmware of TI's SDK 3, and what that firmware cannot run."""

from collections.abc import Iterator

from handsar_devices.radars.ti.config import Config

LVDS_COMMAND = "lvdsStreamCfg -1 0 1 0"  # ADC samples alone, with no header
# Nobody reads the demo's own results, and sending them over its UART can outlast a frame, which halts the radar.
_NO_RESULTS = "guiMonitor -1 0 0 0 0 0 0"
_SENT_BY_THE_DRIVER = ("sensorStop", "flushCfg", "lvdsStreamCfg", "guiMonitor", "sensorStart")
# The demo will not start without these, though none touches the raw samples. They ask for as little work as can be.
_PROCESSING = (
    "lowPower 0 0",
    _NO_RESULTS,
    "cfarCfg -1 0 2 8 4 3 0 40 1",
    "cfarCfg -1 1 0 4 2 3 1 40 1",
    "multiObjBeamForming -1 0 0.5",
    "clutterRemoval -1 0",
    "calibDcRangeSig -1 0 -5 8 256",
    "extendedMaxVelocity -1 0",
    "bpmCfg -1 0 0 1",
    "compRangeBiasAndRxChanPhase 0" + " 1 0" * 12,
    "measureRangeBiasAndRxChanPhase 0 1.5 0.2",
    "CQRxSatMonitor 0 3 4 63 0",
    "CQSigImgMonitor 0 31 4",
    "analogMonitor 0 0",
    "aoaFovCfg -1 -90 90 -90 90",
    "cfarFovCfg -1 0 0 1",
    "cfarFovCfg -1 1 -1 1",
    "calibData 0 0 0",
)
# Some chips and versions of the SDK need these, and the others do not know them.
NOT_IN_EVERY_DEMO = ("bpmCfg", "calibData")
_LEAST_LOOPS, _LEAST_SAMPLES = 4, 64
_LEAST_PAUSE_S = 2e-3


def complete_commands(config: Config) -> tuple[list[str], list[str]]:
    """The file's commands without those that the driver sends itself, and the ones that the demo needs besides."""
    own = [line for line in config.commands if line.split()[0] not in _SENT_BY_THE_DRIVER]
    given = set(map(_subject, own))
    return own, [line for line in _PROCESSING if _subject(line) not in given]


def demo_doubts(config: Config) -> Iterator[str]:
    """Why the demo will not run this configuration. Firmware of one's own may."""
    if config.lanes == 4 or not config.q_first:
        yield "it takes only `adcbufCfg -1 0 1 1 1`"
    if config.loops < _LEAST_LOOPS or (config.profile.start_hz < 70e9 and config.loops % _LEAST_LOOPS):
        yield f"it needs {_LEAST_LOOPS} loops a frame or more, and on a 6843 a multiple of that, not {config.loops}"
    if config.profile.samples < _LEAST_SAMPLES:
        yield f"it needs {_LEAST_SAMPLES} samples a chirp or more, not {config.profile.samples}"
    if config.frame_period_s - config.burst_s < _LEAST_PAUSE_S:
        yield (
            f"it processes each frame before the next, but the chirps take {1e3 * config.burst_s:.3g} of the "
            f"{1e3 * config.frame_period_s:.3g} ms"
        )


def _subject(line: str) -> tuple[str, ...]:
    """Detection is set up once for range and once for speed."""
    name, *values = line.split()
    return (name, *values[1:2]) if name in ("cfarCfg", "cfarFovCfg") else (name,)

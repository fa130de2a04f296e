"""Does the TI driver keep up? Another process plays the card, and sends through a real UDP socket at a set rate.

    python benchmarks/ti_throughput.py [--mbit 300] [--seconds 10] [--loops 16]

The driver reassembles, decodes, times and gates every chirp. It passes when no sweep is lost and the last one is
ready soon after it was measured.
"""

import argparse
import multiprocessing
import os
import platform
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the handsar command does

import numpy as np

from handsar_devices.host.clock import now_s
from handsar_devices.radars.ti.card_emulator import CardEmulator
from handsar_devices.radars.ti.packets import Command
from handsar_devices.radars.ti.settings import TiSettings

LOOP_BYTES = 512 * 4 * 3 * 4  # samples, receivers, transmitters, bytes
MAX_LAG_S = 0.25
CONFIG = """channelCfg 15 7 0
adcbufCfg -1 0 1 1 1
profileCfg 0 77 7 6 58 0 0 68 1 512 10000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 {loops} {frames} {period_ms} 1 0
"""


def play_card(at: TiSettings) -> None:
    config, layout = at.read_config()
    tone = 3000 * np.exp(-2j * np.pi * 9.3 * np.arange(512) / 512)
    frame = layout.encode(np.tile(tone, (config.chirps_per_frame, 4, 1)), config)
    with closing(CardEmulator((at.card_address, at.card_port), at.host_address, at.command_port, at.data_port)) as card:
        while card.serve(1.0) != Command.START_RECORDING:
            pass
        start_s = now_s() + 0.5  # data that come at once are of a radar that was running already
        for index in range(config.frames):
            time.sleep(max(start_s + index * config.frame_period_s - now_s(), 0))
            for payload in card.cut(frame):
                card.send(payload)
        card.finish()


def loopback_settings(config: Path) -> TiSettings:
    with ExitStack() as stack:
        ports = {}
        for name in ("card_port", "command_port", "data_port"):
            probe = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            probe.bind(("127.0.0.1", 0))
            ports[name] = probe.getsockname()[1]
    return TiSettings(config, card_address="127.0.0.1", host_address="127.0.0.1", packet_gap_s=5e-6, **ports)


def measure(settings: TiSettings) -> bool:
    config, _ = settings.read_config()
    good, lag_s, wanted = 0, np.inf, config.frames * config.loops
    with closing(settings.driver(max_range_m=0.8)) as radar:
        for step in radar.steps():
            print(f"{step.name}: {step.run()}")
        start_s, start_cpu_s = now_s(), time.process_time()
        while (sweeps := radar.read(0.1)) is not None:
            good += sum(sweep.fault is None for sweep in sweeps)
            lag_s = now_s() - sweeps[-1].t_s[-1] if sweeps else lag_s
        elapsed_s, cpu_s = now_s() - start_s, time.process_time() - start_cpu_s
    print(f"\n{platform.machine()}, {os.cpu_count()} processors, Python {platform.python_version()}")
    rate_mbit_s = 8e-6 * good * LOOP_BYTES / elapsed_s
    print(f"{rate_mbit_s:.0f} Mbit/s for {elapsed_s:.1f} s; {wanted - good} of {wanted} sweeps lost")
    print(f"the driver used {cpu_s / elapsed_s:.0%} of one processor; the last sweep was {1e3 * lag_s:.0f} ms old")
    return good == wanted and lag_s < MAX_LAG_S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--mbit", type=float, default=300)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--loops", type=int, default=16, help="in a frame; each is 3 TX x 4 RX x 512 samples")
    asked = parser.parse_args()
    period_s = 8 * asked.loops * LOOP_BYTES / (asked.mbit * 1e6)
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "radar.cfg"
        frames = round(asked.seconds / period_s)
        config.write_text(CONFIG.format(loops=asked.loops, frames=frames, period_ms=1e3 * period_s))
        settings = loopback_settings(config)
        multiprocessing.Process(target=play_card, args=(settings,), daemon=True).start()
        kept_up = measure(settings)
    print("kept up" if kept_up else "FELL BEHIND")
    sys.exit(not kept_up)


if __name__ == "__main__":
    main()

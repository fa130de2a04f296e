"""How the live path keeps up, through real sockets, with `handsar serve` as a process of its own.

    python benchmarks/live.py                        # everything
    python benchmarks/live.py pace --cases paper-sim

Latency runs from sending a sweep to receiving the first preview that contains it.
"""

import argparse
import contextlib
import dataclasses
import io
import itertools
import os
import platform
import re
import socket
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import numpy as np
from websockets.sync.client import connect

from handsar_devices import Publisher, Region
from handsar_devices.files import recording
from handsar_devices.simulator.cases import make_case
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.judge import sampled_judge
from handsar_devices.simulator.simulation import Simulation
from handsar_devices.simulator.walls import WALL_CASES
from handsar_devices.transport import replay
from harness import environment_of
from running_service import DEADLINE_S, RunningService

LATENCY_LIMITS_S = {"paper-sim": 0.05, "paper-lab": 0.06, "large": 0.1, "mimo": 0.05, "one-antenna": 0.05, "demo": 0.05}
LATENCY_LIMITS_S["drift"] = LATENCY_LIMITS_S["demo"]
LATENCY_LIMITS_S |= dict.fromkeys(WALL_CASES, 0.1)
TRIAL_S = 5.0


class Case:
    """A scan as messages. `large` is paper-lab on 401 x 401 x 201 voxels.

    `demo` and `drift` are what `handsar demo` shows, without and with `--drift`: autofocus runs beside the latter.
    """

    def __init__(self, name):
        self.name = name
        if name in ("demo", "drift"):
            drifting = {"cross_strokes": 4, "faults": Faults(pose_drift_m=3e-3)}
            simulation = Simulation(**drifting) if name == "drift" else Simulation()
            self.start, sweeps = simulation.start, simulation.sweeps()
        elif name == "large":
            scan = make_case("paper-lab")
            region = Region(scan.region.min_m, scan.region.max_m, (401, 401, 201))
            self.start, sweeps = replay.scan_stream(scan.replace(region=region), name)
        elif name in WALL_CASES:
            self.start, sweeps = replay.scan_stream(WALL_CASES[name](np.random.default_rng(0)), name)
        else:
            self.start, sweeps = replay.scan_stream(make_case(name), name)
        self.sweeps = list(sweeps)
        self.rate_hz = 1 / (self.sweeps[1].t_s - self.sweeps[0].t_s)

    def at_rate(self, rate_hz, count):
        """`count` sweeps, the hand retracing its path as often as that takes."""
        there_and_back = itertools.cycle(self.sweeps + self.sweeps[::-1])
        return (dataclasses.replace(next(there_and_back), t_s=number / rate_hz) for number in range(count))


class Viewer:
    """Notes when each preview arrives. A stalled one stops reading, with a small buffer so that it soon fills."""

    def __init__(self, service, scan_id, stack, stalled=False):
        link = socket.socket()
        if stalled:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        link.connect((service.http.base_url.host, service.http.base_url.port))
        url = f"{service.url.replace('http', 'ws', 1)}/api/scans/{scan_id}/preview"
        opening = connect(url, sock=link, max_size=None, max_queue=1, ping_interval=None, close_timeout=0.2)
        self._socket = stack.enter_context(opening)
        self._counts, self._times_s = [], []

    def watch_until(self, total):
        while not self._counts or self._counts[-1] < total:
            frame = self._socket.recv(DEADLINE_S)
            arrived_s, message = time.monotonic(), msgpack.unpackb(frame)
            if message["type"] == "preview":
                self._counts.append(message["sweeps_imaged"])
                self._times_s.append(arrived_s)

    def latencies_s(self, sent_s):
        first_with = np.searchsorted(np.maximum.accumulate(self._counts), np.arange(len(sent_s)), side="right")
        return np.array(self._times_s)[first_with] - sent_s


@dataclasses.dataclass
class Run:
    scan: dict
    sent_s: np.ndarray
    latencies_s: np.ndarray  # (viewers, sweeps)
    final_s: float  # from sending the last sweep until the service says that the final volume is ready

    def p95_ms(self, first=0.0, last=1.0):
        """For the viewer that fared worst, over a share of the scan."""
        part = slice(round(first * len(self.sent_s)), round(last * len(self.sent_s)))
        return 1e3 * np.percentile(self.latencies_s[:, part], 95, axis=1).max()

    @property
    def rate_hz(self):
        return (len(self.sent_s) - 1) / np.ptp(self.sent_s)


def stream(service, case, *, rate_hz=None, count=None, viewers=1, stalled=0, weighting="density"):
    rate_hz, count, sent_s = rate_hz or case.rate_hz, count or len(case.sweeps), []
    start = dataclasses.replace(case.start, options={"weighting": weighting}, expected_sweeps=count)
    with ThreadPoolExecutor(viewers) as pool, contextlib.ExitStack() as sockets:
        with Publisher.of(start, service.ingest, patience_s=DEADLINE_S) as publisher:
            scan_id = service.wait_for_scan(stream=publisher.stream)["id"]
            for _ in range(stalled):
                Viewer(service, scan_id, sockets, stalled=True)
            audience = [Viewer(service, scan_id, sockets) for _ in range(viewers)]
            watching = [pool.submit(viewer.watch_until, count) for viewer in audience]
            for sweep in replay.paced(case.at_rate(rate_hz, count), 1):
                sent_s.append(time.monotonic())
                publisher.forward(sweep)
        scan = service.wait_for_scan(lambda scan: scan["state"] != "live", id=scan_id)
        final_s = time.monotonic() - sent_s[-1]
        if (scan["state"], scan["sweeps_imaged"]) != ("finished", count):
            sys.exit(f"{case.name} did not end with all {count} sweeps imaged: {scan}")
        for future in watching:
            future.result()
    return Run(scan, np.array(sent_s), np.array([viewer.latencies_s(sent_s) for viewer in audience]), final_s)


def processor_s(service):
    """On Linux, as is the next."""
    fields = Path(f"/proc/{service.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(service):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[1]) * 1024 / 1e6


def pace(service, case):
    """At the scanner's own pace. Only a volume without weighting can be put to the independent judge."""
    for weighting in ("density", "none"):
        before_s = processor_s(service)
        run = stream(service, case, weighting=weighting)
        cost = f"{processor_s(service) - before_s:.2f} s of processor time, peak {peak_mb(service):.0f} MB"
        error = f"self-check {run.scan['error_db']:.1f} dB"
        if weighting == "none":
            volume = np.load(io.BytesIO(service.http.get(f"/api/scans/{run.scan['id']}/volume").content))["volume"]
            judge = sampled_judge(recording.to_scan(case.start, case.sweeps), volume)
            error += f", judged {judge(volume):.1f} dB"
        yield (
            f"{run.rate_hz:.0f} sweeps/s, weighting {weighting}: p95 {run.p95_ms():.0f} ms "
            f"(limit {1e3 * LATENCY_LIMITS_S[case.name]:.0f}), final volume after {run.final_s:.2f} s, {cost}, {error}"
        )


def rate(service, case):
    """The highest rate at which latency is still within its limit in the second half of a trial."""
    held_hz, failed_hz = 0.0, np.inf
    while failed_hz > max(1.15 * held_hz, case.rate_hz / 8):
        rate_hz = max(2 * held_hz, case.rate_hz) if failed_hz == np.inf else (held_hz + failed_hz) / 2
        run = stream(service, case, rate_hz=rate_hz, count=round(TRIAL_S * rate_hz))
        service.http.delete(f"/api/scans/{run.scan['id']}")
        if run.rate_hz > 0.97 * rate_hz and run.p95_ms(0.5, 1) <= 1e3 * LATENCY_LIMITS_S[case.name]:
            held_hz = rate_hz
        else:
            failed_hz = rate_hz
    yield f"within the latency limit for {TRIAL_S:g} s at {held_hz:.0f} sweeps/s, but not at {failed_hz:.0f}"
    run = stream(service, case, rate_hz=1e9, count=5 * len(case.sweeps))
    yield f"flat out, {len(run.sent_s) / (np.ptp(run.sent_s) + run.final_s):.0f} sweeps/s into the final volume"


def long(service, case):
    """Ten times as long, with the service's resident memory (on Linux)."""
    memory_mb, done = [], threading.Event()

    def watch_memory():
        while not done.wait(0.1):
            pages = int(Path(f"/proc/{service.process.pid}/statm").read_text().split()[1])
            memory_mb.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)

    threading.Thread(target=watch_memory, daemon=True).start()
    run = stream(service, case, count=10 * len(case.sweeps))
    done.set()
    peaks = " ".join(f"{tenth.max():.0f}" for tenth in np.array_split(memory_mb, 10))
    yield f"p95 {run.p95_ms(0, 0.1):.0f} ms in the first tenth and {run.p95_ms(0.9, 1):.0f} ms in the last"
    yield f"final volume after {run.final_s:.2f} s; peak MB in each tenth: {peaks}"


def viewers(service, case):
    one, ten = stream(service, case), stream(service, case, viewers=9, stalled=1)
    yield f"p95 {one.p95_ms():.0f} ms alone; {ten.p95_ms():.0f} ms for the worst of nine beside a stalled tenth"


def scanners(service, case):
    with ThreadPoolExecutor(2) as pool:
        for run in pool.map(lambda _: stream(service, case), range(2)):
            yield f"one of two at once: p95 {run.p95_ms():.0f} ms, final volume after {run.final_s:.2f} s"


def main():
    parts = {part.__name__: part for part in (pace, rate, long, viewers, scanners)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}")
    parser.add_argument("--cases", nargs="+", choices=LATENCY_LIMITS_S, default=["paper-sim", "paper-lab", "mimo"])
    parser.add_argument("--checkout", type=Path, help="run the service of another checkout, to compare with")
    parser.add_argument("--sweeps", type=int, help="for `pace`: only so many of the first")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part called {unknown.pop()}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, which the service shares with the scanner and the viewers")
    for case in map(Case, arguments.cases):
        case.sweeps = case.sweeps[: arguments.sweeps]
        for name in arguments.parts:
            # Each part gets a new service, whose log goes to stderr.
            with (
                tempfile.TemporaryDirectory() as folder,
                contextlib.redirect_stdout(sys.stderr),
                RunningService(folder, "--log-level", "warning", env=environment_of(arguments.checkout)) as service,
            ):
                lines = list(parts[name](service, case))
            print("\n".join(f"{case.name:12}{name:9}{line}" for line in lines), flush=True)


if __name__ == "__main__":
    main()

"""Adapters that ignore every reply send flat out and close at once, to a service under a memory cap. Needs Linux.

    python benchmarks/flood.py

Every sweep must be stored, and the service's peak memory is printed.
"""

import argparse
import re
import sys
import tempfile
import threading
import uuid
from pathlib import Path

import numpy as np
import zmq

from handsar_devices.messages import wire
from handsar_devices.model.region import Region
from running_service import RunningService

MIB = 2**20
REGION = Region([0, 0, 0.3], [0.01, 0.01, 0.3], [2, 2, 1])
# Adapters, the sweeps of each, and a sweep's rows and frequencies.
FLOODS = [(1, 20_000, 8, 64), (4, 30, 64, 16_384), (3, 5, 511, 16_384)]


def send(address, stream, sweeps, rows, frequencies):
    samples, tx_m = np.ones((rows, frequencies), wire.SAMPLE_TYPE).tobytes(), np.zeros((rows, 3))
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.sndhwm = max(1, min(1000, 64 * MIB // len(samples)))  # to spare this process
        socket.connect(address)
        frequencies_hz = np.linspace(12e9, 15e9, frequencies)
        socket.send(wire.encode(wire.Start(stream, frequencies_hz, region=REGION, options={"weighting": "none"})))
        for seq in range(sweeps):
            socket.send(wire.encode(wire.Sweep(stream, seq, seq / 100, samples, tx_m=tx_m)))
        socket.send(wire.encode(wire.End(stream, sweeps)))


def memory_bytes(service, field):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", status)[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cap-mib", type=int, default=2048, help="RLIMIT_DATA")
    cap_bytes, failed = parser.parse_args().cap_mib * MIB, False
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningService(folder, "--threads", "1") as service,
        service.limited("RLIMIT_DATA", cap_bytes),
    ):
        print(f"at rest: {memory_bytes(service, 'VmRSS') // MIB} MiB")
        for adapters, sweeps, rows, frequencies in FLOODS:
            Path(f"/proc/{service.process.pid}/clear_refs").write_text("5")  # resets the peak
            streams = [uuid.uuid4().hex for _ in range(adapters)]
            for stream in streams:
                threading.Thread(target=send, args=(service.ingest, stream, sweeps, rows, frequencies)).start()
            scans = [service.wait_for_scan(stream=stream, recording=False) for stream in streams]
            stored, errors = sum(scan["sweeps_stored"] for scan in scans), {scan["error"] for scan in scans} - {None}
            print(
                f"{adapters} x {sweeps} sweeps of {8 * rows * frequencies / MIB:.3g} MiB: {stored} stored, "
                f"peak {memory_bytes(service, 'VmHWM') // MIB} MiB",
                *errors,
                flush=True,
            )
            failed |= stored != adapters * sweeps or bool(errors)
            for scan in scans:
                service.http.delete(f"/api/scans/{scan['id']}").raise_for_status()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

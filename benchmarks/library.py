"""What a large library costs: python benchmarks/library.py [--scans 2000]

It gives the service's own processor time, so other work on the machine matters little. Needs Linux.
"""

import argparse
import json
import os
import shutil
import tempfile
import time
from pathlib import Path

from running_service import RunningService

SMALL_SCAN = Path(__file__).resolve().parents[1] / "tests/fixtures/version-1/scans/finished"
REPEATS = 20
IDLE_S = 5
REQUESTS = {
    "the page's poll": "/api/service",
    "the library's first page": "/api/scans?limit=40",
    "a search, by name": "/api/scans?limit=40&search=wall+17&sort=name",
    "the whole list": "/api/scans",
}


def fill(data_dir, count):
    record = json.loads((SMALL_SCAN / "scan.json").read_text())
    for number in range(count):
        folder = shutil.copytree(SMALL_SCAN, data_dir / "scans" / f"scan-{number}")
        own = {"name": f"Hall {number // 50}, north wall, bay {number}", "stream": f"stream-{number}"}
        (folder / "scan.json").write_text(json.dumps(record | own))


def processor_s(service):
    user, system = Path(f"/proc/{service.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=2000)
    count = parser.parse_args().scans
    with tempfile.TemporaryDirectory() as folder:
        fill(Path(folder), count)
        with RunningService(folder) as service:
            print(f"{count:,} scans\nstarting: {processor_s(service):.1f} s")
            before_s = processor_s(service)
            time.sleep(IDLE_S)
            print(f"idle: {(processor_s(service) - before_s) / IDLE_S:.1%} of a processor")
            for name, url in REQUESTS.items():
                before_s = processor_s(service)
                sizes = [len(service.http.get(url).raise_for_status().content) for _ in range(REPEATS)]
                print(f"{name}: {1e3 * (processor_s(service) - before_s) / REPEATS:.0f} ms, {sizes[0] / 1e3:.1f} kB")


if __name__ == "__main__":
    main()

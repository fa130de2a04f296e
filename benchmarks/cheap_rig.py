"""Runs docs/cheap-rig.md on the emulators, command by command, and measures where the bars show. About five minutes.

Usage: python benchmarks/cheap_rig.py FOLDER. The folder must be new; it keeps every file, and the picture as wall.png.
"""

import contextlib
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from handsar.formats.projections import draw_projections
from handsar.formats.volumes import load_volume
from running_service import DEADLINE_S, RunningService

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "rigs" / "litevna-webcam"
HANDSAR = [sys.executable, "-m", "handsar"]
FACE_M, MOST_ERROR_M, SEARCHED_M = 0.9, 0.010, 0.030
# The simulator's wall in the example's region: a point of each bar as (x, y, depth), and its direction.
BARS = {
    **{f"upright at x = {x_mm}": ((x_mm / 1e3, 0, 0.045), (0, 1, 0)) for x_mm in (-117, 0, 117)},
    **{f"level at y = {y_mm}": ((0, y_mm / 1e3, 0.065), (1, 0, 0)) for y_mm in (-90, 90)},
    "slanting pipe": ((0, 0.018, 0.135), (1, 0.6, 0)),
}


def copy_example(folder):
    """On free ports. Returns the camera's address."""
    shutil.copytree(EXAMPLE, folder)
    with socket.create_server(("127.0.0.1", 0)) as radar, socket.create_server(("127.0.0.1", 0)) as camera:
        ports = {":5570": radar.getsockname()[1], ":5580": camera.getsockname()[1]}
    edit_rig(folder, "|".join(ports), lambda found: f":{ports[found[0]]}")
    return f"http://127.0.0.1:{ports[':5580']}"


def edit_rig(folder, pattern, replacement):
    rig = folder / "rig.toml"
    rig.write_text(re.sub(pattern, replacement, rig.read_text(), flags=re.MULTILINE))


def switch_to_the_wall(folder):
    edit_rig(folder, r"^# (?=\w+ = |\[)", "")


@contextlib.contextmanager
def emulating(folder, options):
    print(f"$ handsar emulate rig.toml {options}", flush=True)
    command = [*HANDSAR, "emulate", "rig.toml", *options.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not any("ready" in line for line in process.stdout):
                raise RuntimeError("the emulators did not start")
            yield
        finally:
            process.terminate()


def run(folder, words):
    print(f"$ handsar {words}", flush=True)
    subprocess.run([*HANDSAR, *words.split()], cwd=folder, check=True, timeout=DEADLINE_S)


def bar_error_m(volume, place_m, direction, half_length_m):
    """Sideways and in depth, to the brightest of the lines that run beside the bar."""
    along = np.divide(direction, np.linalg.norm(direction))
    offsets_m = np.arange(-SEARCHED_M, SEARCHED_M + 1e-6, 0.001)
    aside_m, deeper_m, run_m = np.meshgrid(offsets_m, offsets_m, np.linspace(-1, 1, 25) * half_length_m, indexing="ij")
    steps = np.array([np.cross(along, (0, 0, 1)), (0, 0, 1), along])
    points_m = np.add(place_m, (0, 0, FACE_M)) + np.stack([aside_m, deeper_m, run_m], -1) @ steps
    region = volume.region
    magnitude = RegularGridInterpolator(region.axes_m, np.abs(volume.values), bounds_error=False, fill_value=0)
    brightest = magnitude(region.to_local(points_m)).mean(axis=2).argmax()
    return offsets_m[list(np.unravel_index(brightest, run_m.shape[:2]))]


def download_volume(service, folder, name):
    scan = service.wait_for_scan(name=name, state="finished")
    (folder / "wall.npz").write_bytes(service.http.get(f"/api/scans/{scan['id']}/volume").raise_for_status().content)
    return load_volume(folder / "wall.npz")


def main(folder):
    camera = copy_example(folder)
    with emulating(folder, "--motion showing"):
        run(folder, f"camera calibrate {camera} -o lens.json")
    with RunningService(folder / "scans") as service:
        device = f"device rig.toml --to {service.ingest}"
        with emulating(folder, "--scene sheet --motion resting --distance-m 0.3"):
            run(folder, f"{device} --check")
            run(folder, f"{device} --duration-s 3 --local-copy sheet.mcap")
        with emulating(folder, "--scene nothing --motion resting"):
            run(folder, f"{device} --duration-s 3 --local-copy air.mcap")
        with emulating(folder, "--scene reflector --motion tilting --speed-m-s 0.1 --distance-m 0.15"):
            run(folder, f"{device} --duration-s 40 --local-copy ball.mcap")
        run(folder, "calibrate sheet.mcap --sheet-mm 300 --empty air.mcap -o cables.json")
        run(folder, "calibrate ball.mcap --calibration cables.json -o calibration.json")
        switch_to_the_wall(folder)
        with emulating(folder, "--scene wall --speed-m-s 0.1 --duration-s 100"):
            run(folder, f"{device} --duration-s 100 --name wall")
        volume = download_volume(service, folder, "wall")
    draw_projections([volume]).save(folder / "wall.png")
    errors_m = {name: bar_error_m(volume, *bar, 0.13) for name, bar in BARS.items()}
    for name, (aside_m, deeper_m) in errors_m.items():
        print(f"{name:22} {1e3 * aside_m:z3.0f} mm aside, {1e3 * deeper_m:z3.0f} mm deeper")
    print("warnings:", *volume.warnings or ["none"])
    return int(max(map(np.linalg.norm, errors_m.values())) > MOST_ERROR_M)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()) if len(sys.argv) == 2 else __doc__)

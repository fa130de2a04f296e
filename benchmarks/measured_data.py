"""Where measured data is looked for. It is other people's and is not in the repository, so it is always optional."""

import os
from pathlib import Path

FOLDER = Path(os.environ.get("HANDSAR_REFERENCE_DIR", Path(__file__).resolve().parents[2] / "shared"))
MEASURED_SCANS = {
    name: f"data/scans/{name}.npz"
    for name in ("plate-77ghz", "letter-22ghz", "points-45ghz", "phantom-3ghz", "flight-4ghz")
}
WHERE = "HANDSAR_REFERENCE_DIR names the folder of measured data"

"""Kill the service with SIGKILL at seeded random moments, and check that no acknowledged sweep is lost.

    python benchmarks/kills.py --kills 100

Each simulated scan suffers several kills: in mid-stream, during recovery from the last, and as it finishes.
"""

import argparse
import dataclasses
import io
import logging
import sys
import tempfile
import threading
import time

import numpy as np

from handsar.imaging.metrics import error_db
from handsar_devices import Publisher
from handsar_devices.files import recording
from handsar_devices.messages import wire
from handsar_devices.model.region import Region
from handsar_devices.simulator.simulation import Simulation
from running_service import DEADLINE_S, RunningService, wait_until

KILLS_PER_SCAN = 5
SWEEP_INTERVAL_S = 0.003
LONGEST_FUSE_S = 0.06
PROMISED_DB = -30


class Trial:
    """One scan. `lost` counts sweeps that had been acknowledged, yet were not in the recording after a kill."""

    def __init__(self, service, start, rng):
        self.publisher = Publisher.of(start, service.ingest, patience_s=DEADLINE_S)
        self.service, self.rng = service, rng
        self.lost = 0

    def run(self, sweeps, kills):
        """The finished scan, after the last kill has come about its end and the others on the way."""
        points = set(self.rng.choice(len(sweeps), max(kills - 1, 0), replace=False).tolist())
        waiting = iter(sweeps)
        for seq in range(len(sweeps)):
            if seq in points:
                self._maybe_let_it_recover()
                self._kill_during(waiting)
            elif seq >= self.publisher.sent:
                self._send(next(waiting))
        wait_until(lambda: self.publisher.acknowledged == len(sweeps), "the last acknowledgement")
        closing = threading.Thread(target=self.publisher.close)
        closing.start()
        if kills:
            self._kill_during(waiting)
        closing.join()
        return self.service.wait_for_scan(stream=self.publisher.stream, state="finished")

    def recorded_seqs(self):
        paths = self.service.data_dir.glob("scans/[!.]*/recording.mcap")
        ours = [path for path in paths if recording.read_start(path).stream == self.publisher.stream]
        return [each.seq for path in ours for each in recording.read_messages(path) if isinstance(each, wire.Sweep)]

    def _send(self, sweep):
        self.publisher.forward(sweep)
        time.sleep(SWEEP_INTERVAL_S)

    def _maybe_let_it_recover(self):
        if self.rng.random() < 0.7:
            self.service.wait_ready()
            wait_until(lambda: self.publisher.acknowledged == self.publisher.sent, "the sweeps sent again")

    def _kill_during(self, waiting):
        fuse = threading.Timer(self.rng.uniform(0, LONGEST_FUSE_S), self.service.kill)
        fuse.start()
        while fuse.is_alive() and (sweep := next(waiting, None)):
            self._send(sweep)
        fuse.join()
        time.sleep(0.05)  # for acknowledgements still on their way
        self.lost += len(set(range(self.publisher.acknowledged)) - set(self.recorded_seqs()))
        self.service.start()


def volume_of(service, scan):
    response = service.http.get(f"/api/scans/{scan['id']}/volume").raise_for_status()
    return np.load(io.BytesIO(response.content))["volume"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the publisher's notes on an absent service

    simulation, rng = Simulation("points", duration_s=8), np.random.default_rng(arguments.seed)
    region, sweeps = simulation.start.region, list(simulation.sweeps())
    start = dataclasses.replace(simulation.start, region=Region(region.min_m, region.max_m, [48, 48, 16]))
    lost, miscounted, errors_db = 0, 0, []
    with tempfile.TemporaryDirectory() as folder, RunningService(folder, wait_ready=False) as service:
        undisturbed = volume_of(service, Trial(service, start, rng).run(sweeps, kills=0))
        for done in range(0, arguments.kills, KILLS_PER_SCAN):
            trial = Trial(service, start, rng)
            scan = trial.run(sweeps, min(KILLS_PER_SCAN, arguments.kills - done))
            once_each = sorted(trial.recorded_seqs()) == list(range(len(sweeps)))
            miscounted += not (once_each and scan["sweeps_stored"] == scan["sweeps_imaged"] == len(sweeps))
            lost += trial.lost
            errors_db.append(error_db(volume_of(service, scan), undisturbed))
    print(f"{arguments.kills} kills in {len(errors_db)} scans of {len(sweeps)} sweeps, seed {arguments.seed}")
    print(f"acknowledged sweeps lost: {lost}")
    print(f"scans with a sweep missing or counted twice: {miscounted}")
    print(f"worst difference from the undisturbed volume: {max(errors_db):.1f} dB (limit {PROMISED_DB} dB)")
    return int(lost > 0 or miscounted > 0 or max(errors_db) > PROMISED_DB)


if __name__ == "__main__":
    sys.exit(main())

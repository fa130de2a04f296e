"""Module paths of earlier releases, each of which still imports. Move a released module, and add a line here."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED_MODULES = {
    "handsar.cli.tracked_scans": "handsar.archive.tracked_scans",
    "handsar.imaging.accuracy": "handsar.imaging.hhffbpa.accuracy",
    "handsar.imaging.advice": "handsar.imaging.aperture.sampling",
    "handsar.imaging.autofocus.by_surface": "handsar.imaging.autofocus.by_crossings",
    "handsar.imaging.autofocus.sheet": "handsar.imaging.autofocus.by_crossings",
    "handsar.imaging.autofocus.verdict": "handsar.imaging.autofocus.by_points",
    "handsar.imaging.chart": "handsar.imaging.hhffbpa.chart",
    "handsar.imaging.conditioning": "handsar.imaging.preprocessing.conditioning",
    "handsar.imaging.coverage": "handsar.imaging.aperture.coverage",
    "handsar.imaging.density": "handsar.imaging.preprocessing.density",
    "handsar.imaging.direct": "handsar.imaging.hhffbpa.direct",
    "handsar.imaging.epc_rma": "handsar.imaging.baselines.epc_rma",
    "handsar.imaging.exact": "handsar.imaging.hhffbpa.exact",
    "handsar.imaging.interpolation": "handsar.imaging.hhffbpa.interpolation",
    "handsar.imaging.lattice": "handsar.imaging.hhffbpa.lattice",
    "handsar.imaging.phasor": "handsar.imaging.vectors.phasor",
    "handsar.imaging.planning": "handsar.imaging.hhffbpa.planning",
    "handsar.imaging.plausibility": "handsar.imaging.analysis.plausibility",
    "handsar.imaging.points": "handsar.imaging.vectors.points",
    "handsar.imaging.proposal": "handsar.imaging.analysis.proposal",
    "handsar.imaging.range_compression": "handsar.imaging.hhffbpa.range_compression",
    "handsar.imaging.rows": "handsar.imaging.vectors.rows",
    "handsar.imaging.simd": "handsar.imaging.vectors.simd",
    "handsar.imaging.spectrum": "handsar.imaging.hhffbpa.spectrum",
    "handsar.imaging.subarray": "handsar.imaging.hhffbpa.subarray",
    "handsar.imaging.tree": "handsar.imaging.hhffbpa.tree",
    "handsar.imaging.triples": "handsar.imaging.vectors.triples",
    "handsar.imaging.workers": "handsar.imaging.vectors.workers",
    "handsar.live.focusing": "handsar.live.jobs.focusing",
    "handsar.live.folder": "handsar.live.store.state",
    "handsar.live.follower": "handsar.live.jobs.engine_feed",
    "handsar.live.guidance": "handsar.live.views.guidance",
    "handsar.live.guide": "handsar.live.jobs.guiding",
    "handsar.live.image": "handsar.live.views.image",
    "handsar.live.imager": "handsar.live.jobs.imaging",
    "handsar.live.ingest": "handsar.live.sources.adapter_socket",
    "handsar.live.intake": "handsar.live.store.recorder",
    "handsar.live.ledger": "handsar.live.store.settled_sweeps",
    "handsar.live.playback": "handsar.live.sources.playback",
    "handsar.live.preview": "handsar.live.views.preview",
    "handsar.live.proposer": "handsar.live.jobs.region_search",
    "handsar.live.record": "handsar.live.store.scan_json",
    "handsar.live.recorder": "handsar.live.store.recording_writer",
    "handsar.live.stream": "handsar.live.sources.stream",
    "handsar.live.streams": "handsar.live.sources.routing",
    "handsar.live.tail": "handsar.live.store.recording_reader",
    "handsar.live.workshop": "handsar.live.resources",
    "handsar_devices.array_files": "handsar_devices.files.array_files",
    "handsar_devices.array_files.hdf5": "handsar_devices.files.array_files.hdf5",
    "handsar_devices.array_files.hdf5_process": "handsar_devices.files.array_files.hdf5_process",
    "handsar_devices.array_files.mat5": "handsar_devices.files.array_files.mat5",
    "handsar_devices.array_files.npz": "handsar_devices.files.array_files.npz",
    "handsar_devices.array_files.variable": "handsar_devices.files.array_files.variable",
    "handsar_devices.arrays": "handsar_devices.model.arrays",
    "handsar_devices.atomic": "handsar_devices.host.atomic",
    "handsar_devices.calibration": "handsar_devices.model.calibration",
    "handsar_devices.clock": "handsar_devices.host.clock",
    "handsar_devices.delivery": "handsar_devices.transport.delivery",
    "handsar_devices.importers.ordering": "handsar_devices.files.ordering",
    "handsar_devices.keys": "handsar_devices.transport.keys",
    "handsar_devices.mcap_log": "handsar_devices.files.mcap_log",
    "handsar_devices.poses.motive": "handsar_devices.poses.logs.motive",
    "handsar_devices.publisher": "handsar_devices.transport.publisher",
    "handsar_devices.recording": "handsar_devices.files.recording",
    "handsar_devices.region": "handsar_devices.model.region",
    "handsar_devices.replay": "handsar_devices.transport.replay",
    "handsar_devices.scan": "handsar_devices.model.scan",
    "handsar_devices.scan_files": "handsar_devices.files.scan_files",
    "handsar_devices.spans": "handsar_devices.model.spans",
    "handsar_devices.tables": "handsar_devices.files.tables",
    "handsar_devices.tables.numbers": "handsar_devices.files.tables.numbers",
    "handsar_devices.tables.rows": "handsar_devices.files.tables.rows",
    "handsar_devices.text": "handsar_devices.host.text",
    "handsar_devices.units": "handsar_devices.model.units",
    "handsar_devices.unpacking": "handsar_devices.messages.unpacking",
    "handsar_devices.wire": "handsar_devices.messages.wire",
}

# Classes that have changed their name, and nothing else.
RENAMED = {
    "handsar.live.follower": {"Follower": "EngineFeed"},
    "handsar.live.ingest": {"Ingest": "AdapterSocket"},
    "handsar.live.ledger": {"Ledger": "SettledSweeps"},
    "handsar.live.proposer": {"Proposer": "RegionSearch"},
    "handsar.live.recorder": {"Recorder": "RecordingWriter"},
    "handsar.live.streams": {"Streams": "StreamRouter"},
    "handsar.live.tail": {"Tail": "RecordingReader"},
    "handsar.live.workshop": {"Workshop": "Resources"},
}


class _AliasImporter:
    """An old path gives the very module that the new one does, so classes and settings are never doubled."""

    def find_spec(self, name: str, _path: object = None, _target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED_MODULES else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        old_path = placeholder.__name__
        module = sys.modules[old_path] = import_module(MOVED_MODULES[old_path])
        for old_name, new_name in RENAMED.get(old_path, {}).items():
            setattr(module, old_name, getattr(module, new_name))


def install() -> None:
    """First in line, or a moved package's modules would be found in its new folder and loaded a second time."""
    if not any(isinstance(finder, _AliasImporter) for finder in sys.meta_path):
        sys.meta_path.insert(0, _AliasImporter())

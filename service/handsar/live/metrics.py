"""What `/metrics` reports."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 5, 15, 60)


class Metrics:
    """One registry for each service, so that several can live in a process."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.messages = self._counter("messages_received", "Messages from adapters, faulty and repeated ones too")
        self.malformed = self._counter("messages_refused", "Messages that were answered with an error")
        self.stored = self._counter("sweeps_stored", "Sweeps written to a recording")
        self.rejected = self._counter("sweeps_rejected", "Faulty sweeps")
        self.recorded_bytes = self._counter("recorded_bytes", "Bytes written to recordings")
        self.syncs = self._counter("recording_syncs", "Times that an open recording was synced to its disk")
        self.failures = self._counter("imaging_failures", "Times that a scan's imaging failed")
        self.imaging_s = self._histogram("imaging_seconds", "Time to make each image from the sweeps that were waiting")
        self.latency_s = self._histogram("image_latency_seconds", "Age of the oldest new sweep in each image")
        self.behind = self._gauge("sweeps_behind", "Sweeps that are stored but not yet imaged")
        self.open_scans = self._gauge("open_scans", "Scans that are live or paused")
        self.viewers = self._gauge("viewers", "Open preview sockets")
        self.storage_failing = self._gauge("storage_failing", "1 while the disk cannot be written")

    def _counter(self, name: str, meaning: str) -> Counter:
        return Counter(name, meaning, namespace="handsar", registry=self.registry)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(name, meaning, namespace="handsar", registry=self.registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, namespace="handsar", registry=self.registry, buckets=_BUCKETS_S)

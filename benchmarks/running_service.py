"""A real `handsar serve` process on free loopback ports."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

DEADLINE_S = 300  # covers compiling the kernels on a loaded machine


def wait_until(condition, what="the condition", deadline_s=DEADLINE_S):
    """The first true value of `condition()`. `what` may be a function, to describe the state at the time-out."""
    deadline = time.monotonic() + deadline_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value


class ServiceClient:
    """Finds scans through `self.http`."""

    def scans(self):
        return self.http.get("/api/scans").raise_for_status().json()

    def wait_for_scan(self, condition=lambda scan: True, **values):
        """The newest scan that has these values and meets the condition."""

        def find():
            return next((scan for scan in self.scans() if values.items() <= scan.items() and condition(scan)), None)

        return wait_until(find, lambda: f"a scan with {values}, among {self.scans()}")


class RunningService(ServiceClient):
    """`with RunningService(folder) as service:` gives `url`, `ingest`, and `http`, a client for it.

    After `stop` or `kill`, `start` brings it back on the same ports.
    """

    def __init__(self, data_dir, *flags, env=None, wait_ready=True):
        self.data_dir = Path(data_dir)
        self.url, self.ingest = "http://127.0.0.1:0", "tcp://127.0.0.1:*"
        self.process = None
        self.kills = 0
        self.http = httpx.Client(timeout=DEADLINE_S, trust_env=False)
        self._arguments = ["serve", "--data-dir", data_dir, *flags]
        self._env = os.environ | (env or {})
        self._wait_ready = wait_ready
        self._log_folder = tempfile.TemporaryDirectory()
        self._log_path = Path(self._log_folder.name) / "serve.log"

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, kind=None, *_):
        self.kill()
        self.http.close()
        if kind is not None:
            print(self.log)
        self._log_folder.cleanup()

    @property
    def log(self):
        """What the latest process has written."""
        return self._log_path.read_text(errors="replace")

    def start(self):
        # Between two runs another process may hold one of the ports for a moment.
        wait_until(self._launch, "the service's ports to come free")
        self.http.base_url = self.url
        if self._wait_ready:
            self.wait_ready()

    def _launch(self):
        arguments = [*self._arguments, "--port", self.url.rpartition(":")[2], "--ingest", self.ingest]
        self._log_path.write_bytes(b"")
        self.process = self._spawn(list(map(str, arguments)))
        wait_until(lambda: self._addresses() or self.process.poll() is not None, "the service to listen")
        if addresses := self._addresses():
            self.url, self.ingest = addresses.groups()
            return True
        if "already in use" not in self.log:
            raise RuntimeError(f"the service ended at once:\n{self.log}")
        return False

    def _spawn(self, arguments):
        with self._log_path.open("wb") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "handsar", *arguments], stdout=log, stderr=log, env=self._env
            )

    def _addresses(self):
        return re.search(r"Viewer: +(https?://[^/\s]+).*\nAdapters: +(\S+)\s", self.log)

    def wait_ready(self):
        wait_until(lambda: self.http.get("/api/health").status_code == 200, "the kernels")

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(DEADLINE_S)

    def kill(self):
        if self.process:
            self.kills += 1
            self.process.kill()
            self.process.wait()

    @contextlib.contextmanager
    def limited(self, name, most):
        """Within this, the running process has a soft resource limit, such as RLIMIT_DATA. Needs Linux."""
        import resource

        kind, pid = getattr(resource, name), self.process.pid
        before = resource.prlimit(pid, kind)
        resource.prlimit(pid, kind, (most, before[1]))
        try:
            yield
        finally:
            if self.process.poll() is None:
                resource.prlimit(pid, kind, before)

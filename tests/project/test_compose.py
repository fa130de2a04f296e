"""The Dockerfile and the Compose file, checked without a Docker engine."""

import contextlib
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import yaml

from handsar.api.settings import Settings
from handsar_devices.files.scan_files import save_scan
from handsar_devices.simulator.simulation import Simulation
from support.commands import HANDSAR
from support.paths import ROOT
from support.service import DEADLINE_S, wait_until

INSTRUCTIONS = [
    line.split(maxsplit=1)
    for line in (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    if line and not line.startswith("#")
]


def instruction(name):
    return [text for word, text in INSTRUCTIONS if word == name][-1]


IMAGE_ENVIRONMENT = dict(pair.split("=", 1) for pair in shlex.split(instruction("ENV")))


def services(**variables):
    text = (ROOT / "docker-compose.yml").read_text()
    filled = re.sub(r"\$\{(\w+):-([^}]*)\}", lambda match: variables.get(match[1], match[2]) or '""', text)
    return yaml.safe_load(filled)["services"]


def fits_the_schema(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
    return subprocess.run(command, timeout=DEADLINE_S).returncode == 0


def test_the_compose_file_fits_the_schema_and_a_misspelt_copy_does_not(tmp_path):
    misspelt = tmp_path / "docker-compose.yml"
    misspelt.write_text((ROOT / "docker-compose.yml").read_text().replace("profiles:", "profile:"))
    assert fits_the_schema(ROOT / "docker-compose.yml")
    assert not fits_the_schema(misspelt)


def test_the_image_gets_every_file_of_the_wheel_and_does_not_run_as_root():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", project["project"]["readme"], *(Path(package).parts[0] for package in packages)}
    copied = {source for word, text in INSTRUCTIONS if word == "COPY" for source in text.split()[:-1]}
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert needed <= copied & admitted
    assert int(instruction("USER")) > 0


def test_the_service_is_published_on_loopback_and_needs_a_token_and_keys_even_so():
    assert all(port.startswith("127.0.0.1:") for port in services()["service"]["ports"])
    host, ingest, keys = (IMAGE_ENVIRONMENT[f"HANDSAR_{name}"] for name in ("HOST", "INGEST", "KEYS"))
    assert Settings(host=host, ingest=ingest, keys=Path(keys)).needs_token


class Containers:
    """Runs each service's command with its settings as a plain process.

    Volumes become folders, and the containers' network becomes free ports on loopback.
    """

    def __init__(self, folder, **variables):
        self.folder, self.services = folder, services(**variables)
        self.network = {"HANDSAR_HOST": "127.0.0.1", "HANDSAR_PORT": "0", "HANDSAR_INGEST": "tcp://127.0.0.1:*"}

    def environment(self, name):
        settings = IMAGE_ENVIRONMENT | self.services[name].get("environment", {})
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("HANDSAR_")}
        # Compiling the kernels into an empty cache would take most of this test's time.
        own = {key: self._outside(name, str(value)) for key, value in settings.items() if key != "NUMBA_CACHE_DIR"}
        return inherited | own | self.network

    def _outside(self, name, value):
        if value == f"tcp://service:{IMAGE_ENVIRONMENT['HANDSAR_INGEST'].rpartition(':')[2]}":
            return self.network["HANDSAR_INGEST"]
        for volume in self.services[name]["volumes"]:
            source, target = volume.split(":")[:2]
            if Path(value).is_relative_to(target):
                return str(self.folder / source / Path(value).relative_to(target))
        # A path on no volume is not there in the container either.
        return str(self.folder / "unmounted" / value[1:]) if value.startswith("/") else value

    def command(self, name):
        assert json.loads(instruction("ENTRYPOINT")) == ["handsar"]
        return [*HANDSAR, *(self._outside(name, word) for word in self.services[name]["command"])]

    def run(self, name):
        subprocess.run(self.command(name), env=self.environment(name), check=True, timeout=DEADLINE_S)

    def is_healthy(self):
        _, *words = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])
        check = subprocess.run([sys.executable, *words], env=self.environment("service"), capture_output=True)
        return check.returncode == 0

    @contextlib.contextmanager
    def serving(self):
        log = self.folder / "service.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                self.command("service"), env=self.environment("service"), stdout=output, stderr=output
            )
        try:
            wait_until(lambda: "Scans:" in log.read_text() or process.poll() is not None, "the service")
            port, ingest = re.search(r"Viewer: +http://[\d.]+:(\d+).*\nAdapters: +(\S+)", log.read_text()).groups()
            self.network |= {"HANDSAR_PORT": port, "HANDSAR_INGEST": ingest}
            wait_until(self.is_healthy, "the health check")
            yield f"http://127.0.0.1:{port}"
            process.terminate()
            assert process.wait(DEADLINE_S) == 0
        finally:
            process.kill()
            process.wait()
            print(log.read_text())


def test_the_same_commands_work_as_plain_processes(tmp_path):
    token = "a-token-for-this-test"
    containers = Containers(tmp_path, HANDSAR_TOKEN=token, HANDSAR_SPEED="max", HANDSAR_SCENE="points")
    (tmp_path / "scans").mkdir()
    save_scan(Simulation("points", "single", duration_s=1).scan(), tmp_path / "scans" / "scan.npz")
    containers.run("keys")
    containers.run("keys")  # as at every later `up`
    with containers.serving() as url, httpx.Client(base_url=url, trust_env=False, timeout=DEADLINE_S) as http:
        containers.run("scanner")
        containers.run("replay")
        assert http.get("/api/scans").status_code == 401
        http.headers["Authorization"] = f"Bearer {token}"
        wait_until(lambda: all(scan["state"] != "live" for scan in http.get("/api/scans").json()), "both scans")
        results = {scan["name"]: (scan["state"], scan["sweeps_imaged"]) for scan in http.get("/api/scans").json()}
    assert results == {"Simulated points": ("finished", 240), "scan": ("finished", 120)}
    assert len(list((tmp_path / "data").rglob("*.mcap"))) == 2
    assert not (tmp_path / "unmounted").exists()

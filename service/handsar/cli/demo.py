"""`handsar demo`."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from handsar_devices.errors import InputError
from handsar_devices.host.windows import beyond_ctrl_c

USUAL_PORT, USUAL_INGEST_PORT = 8000, 5555
DRIFT_ARGUMENTS = ("--pose-drift-mm", "3", "--cross-strokes", "4")  # a quarter of the wavelength
_POLL_S = 0.05
_NAMES = {"box": "Pistol and knife in a box", "wall": "Bars and a pipe in concrete"}


class DemoScanner:
    """Runs `handsar simulate` as a process of its own, when the first page opens and whenever a page asks again."""

    def __init__(self, *arguments: str, scene: str = "box") -> None:
        self._arguments, self._name = ("--scene", scene, *arguments), _NAMES[scene]
        self._wanted = threading.Event()
        self._stopping = threading.Event()

    def page_opened(self) -> None:
        self._wanted.set()

    def run(self) -> None:
        self._wanted.set()

    @contextlib.contextmanager
    def serving(self, ingest: str, ready: threading.Event) -> Iterator[None]:
        thread = threading.Thread(target=self._serve, args=(ingest, ready), name="demo-scanner")
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            thread.join()

    def _serve(self, ingest: str, ready: threading.Event) -> None:
        process, runs = None, 0
        while not self._stopping.wait(_POLL_S):
            if process is not None:
                process.poll()
            if ready.is_set() and self._wanted.is_set():
                _stop(process)
                self._wanted.clear()
                process = _start(ingest, runs, self._name, self._arguments)
                runs += 1
        _stop(process)


def _start(ingest: str, earlier_runs: int, name: str, arguments: tuple[str, ...]) -> subprocess.Popen[bytes]:
    name += f" ({earlier_runs + 1})" if earlier_runs else ""
    command = ["simulate", "--to", ingest, "--seed", str(earlier_runs), "--name", name, *arguments]
    return subprocess.Popen(
        [sys.executable, "-m", "handsar", *command],
        stdout=subprocess.DEVNULL,
        # Settings meant for another service, such as its keys, must not reach this scanner.
        env={key: value for key, value in os.environ.items() if not key.startswith("HANDSAR_") or "UNSENT" in key},
        # Ctrl-C then reaches only the demo, which stops the scanner while the service can still end its scan.
        **beyond_ctrl_c(),
    )


def _stop(process: subprocess.Popen[bytes] | None) -> None:
    if process is None:
        return
    process.terminate()
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help=f"The viewer's port: {USUAL_PORT}, or any if that is taken.")
    ] = None,
    ingest_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The adapters' port. If it is taken, any other is used.")
    ] = USUAL_INGEST_PORT,
    browser: Annotated[bool, typer.Option(help="Open the viewer in a browser.")] = True,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the scans here. By default they are deleted at exit.")
    ] = None,
    drift: Annotated[bool, typer.Option(help="Let the tracker drift, and watch autofocus mend the picture.")] = False,
    scene: Annotated[
        Literal["box", "wall"], typer.Option(help="A pistol and a knife in a box, or bars and a pipe in concrete.")
    ] = "box",
) -> None:
    """Start the service and a simulated scanner, and watch hidden things emerge."""
    from handsar.api.server import Server
    from handsar.api.settings import Settings
    from handsar.imaging.engine import warm_up

    if scene == "wall":
        if drift:
            raise InputError("autofocus does not work through a wall, so --drift is only for the box")
        typer.echo("Preparing the kernels for walls. The first time, that takes about half a minute.")
        warm_up(walls=True)
    if port is None:
        port = USUAL_PORT if _is_free(USUAL_PORT) else 0
    ingest = f"tcp://127.0.0.1:{ingest_port if ingest_port and _is_free(ingest_port) else '*'}"
    scanner = DemoScanner(*(DRIFT_ARGUMENTS if drift else ()), scene=scene)
    with (
        tempfile.TemporaryDirectory(prefix="handsar-demo-", ignore_cleanup_errors=True) as scratch,
        Server(Settings(port=port, ingest=ingest, data_dir=data_dir or Path(scratch)), demo=scanner) as server,
        scanner.serving(server.ingest, server.ready),
    ):
        typer.echo(f"Viewer:   {server.url}\nAdapters: {server.ingest}")
        typer.echo("The scan starts once the page is open and the kernels are compiled. Ctrl-C ends the demo.")
        if browser:
            # A browser that runs in the terminal would otherwise block here.
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.wait()

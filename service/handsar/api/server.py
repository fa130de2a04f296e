"""Starting and stopping the whole service."""

import asyncio
import contextlib
import gc
import logging
import signal
import socket
import ssl
import sys
import threading
import time
from typing import Self

import uvicorn

from handsar.api.access import choose_token
from handsar.api.app import create_app
from handsar.api.service import Demo, Service
from handsar.api.settings import Settings, ip_address
from handsar.imaging import engine
from handsar.live.errors import explain
from handsar.live.library import Library
from handsar.live.memory import share_heaps
from handsar.live.resources import Resources
from handsar.live.sources.adapter_socket import AdapterSocket
from handsar.live.sources.routing import StreamRouter
from handsar.live.views import preview
from handsar_devices.errors import HandsarError, InputError

log = logging.getLogger(__name__)

SWITCH_INTERVAL_S = 0.001  # after each socket call, the receiver may wait this long for a thread that runs Python
GRACE_S = 2  # for downloads and viewers, when stopping


class Server:
    """Runs in threads of its own for the length of a `with` block.

    Inside it, `url` and `ingest` are the bound addresses, and `link` is `url` with the token if one is needed.
    `ready` is set once the kernels are compiled.
    """

    url: str
    link: str
    ingest: str

    def __init__(self, settings: Settings, demo: Demo | None = None) -> None:
        self._settings, self._demo = settings, demo
        self._resources = Resources(settings.threads, settings.end_timeout_s)
        self.ready = self._resources.ready

    def __enter__(self) -> Self:
        settings = self._settings
        with contextlib.ExitStack() as stack:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(SWITCH_INTERVAL_S)
            stack.callback(gc.unfreeze)
            share_heaps()
            library = stack.enter_context(contextlib.closing(Library(settings.data_dir, self._resources)))
            listener = stack.enter_context(_listen(settings.host, settings.port))
            streams = StreamRouter(library, settings.data_dir / "streams")
            ingest = AdapterSocket(settings.ingest, settings.keys, streams, self._resources.metrics)
            stack.callback(ingest.close)
            service, token = Service(library, streams, ingest, self._demo), choose_token(settings)
            self._serve_http(service, token, listener)
            stack.callback(self._stop_http)
            self.ingest = ingest.address
            self.url = _url(settings, listener.getsockname()[1])
            self.link = f"{self.url}/?token={token}" if token else self.url
            threading.Thread(target=self._warm_up, args=(service,), name="warm-up", daemon=True).start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
        log.info("stopped")

    def wait(self) -> None:
        """Block until SIGINT or SIGTERM. Call it from the main thread."""
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                while self._http_thread.is_alive():
                    time.sleep(0.2)
                raise HandsarError("the web server has stopped; the log above says why")
        finally:
            signal.signal(signal.SIGTERM, previous)

    def _serve_http(self, service: Service, token: str | None, listener: socket.socket) -> None:
        settings = self._settings
        config = uvicorn.Config(
            create_app(service, settings, token),
            lifespan="off",
            log_config=None,
            log_level="warning",  # its lines on each request would show the token
            server_header=False,
            ws_max_size=4096,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=GRACE_S,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
        try:
            config.load()
        except (ssl.SSLError, FileNotFoundError) as error:
            raise InputError(
                f"--tls-cert and --tls-key must be a certificate and its key, as PEM files: {error}"
            ) from None
        self._http = uvicorn.Server(config)
        self._http_thread = threading.Thread(target=self._run_http, args=(listener,), name="http", daemon=True)
        self._http_thread.start()

    def _run_http(self, listener: socket.socket) -> None:
        # Windows's default loop closes its listener for good when one connection fails while it is being accepted.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._http.serve([listener]))

    def _stop_http(self) -> None:
        self._http.should_exit = True
        self._http_thread.join(2 * GRACE_S)

    def _warm_up(self, service: Service) -> None:
        began_s = time.monotonic()
        try:
            engine.warm_up()
            preview.warm_up()
            gc.freeze()  # or each full collection would hold up previews while it went through the compiler's objects
        except Exception as error:
            service.warm_up_error = f"the kernels cannot be compiled: {explain(error)}"
            log.exception("the kernels cannot be compiled; sweeps are recorded, but not imaged")
        else:
            self.ready.set()
            log.info("ready to image, after %.1f s", time.monotonic() - began_s)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), port), family=family, backlog=512)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {error.strerror}; choose another --port or --host"
        ) from None
    # Connections inherit it. Otherwise a small message can wait 40 ms behind the one before.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(settings: Settings, port: int) -> str:
    """Where a browser finds the service. One that listens on every address goes by the machine's name."""
    host, address = settings.host, ip_address(settings.host)
    if address is not None and address.is_unspecified:
        host = next(iter(settings.allowed_hosts), socket.gethostname())
    elif address is not None and address.version == 6:
        host = f"[{address}]"
    return f"{'https' if settings.tls_cert else 'http'}://{host}:{port}"

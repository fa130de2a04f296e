"""`handsar serve`."""

import logging
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from handsar.api.settings import Settings, is_loopback

log = logging.getLogger(__name__)


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def _setting(flag: str, text: str, **rules: Any) -> Any:
    return typer.Option(f"--{flag}", envvar=f"HANDSAR_{flag.upper().replace('-', '_')}", help=text, **rules)


def serve(
    host: Annotated[
        str, _setting("host", "Address for the page. Any but loopback needs a token.", metavar="HOST")
    ] = Settings.host,
    port: Annotated[int, _setting("port", "Port for the page; 0 takes a free one.", min=0, max=65535)] = Settings.port,
    ingest: Annotated[
        str, _setting("ingest", "Address for adapters. Any but loopback needs keys.", metavar="ADDRESS")
    ] = Settings.ingest,
    data_dir: Annotated[
        Path, _setting("data-dir", "Folder that keeps the scans.", metavar="FOLDER")
    ] = Settings.data_dir,
    token: Annotated[str | None, _setting("token", "Token for the page; by default one is made if needed.")] = None,
    keys: Annotated[Path | None, _setting("keys", "Folder made by `handsar keys`.", metavar="FOLDER")] = None,
    insecure_http: Annotated[bool, _setting("insecure-http", "Waive the token: anyone may see and delete.")] = False,
    insecure_ingest: Annotated[bool, _setting("insecure-ingest", "Waive the keys: anyone may send scans.")] = False,
    allow_host: Annotated[
        list[str] | None,
        _setting("allow-host", "A further host name for the page; repeat it for several.", metavar="HOST"),
    ] = None,
    tls_cert: Annotated[Path | None, _setting("tls-cert", "PEM certificate, to serve HTTPS.")] = None,
    tls_key: Annotated[Path | None, _setting("tls-key", "Its private key.")] = None,
    threads: Annotated[int | None, _setting("threads", "Imaging threads for each scan.", min=1, max=256)] = None,
    end_timeout: Annotated[
        float, _setting("end-timeout", "Seconds to wait for missing sweeps after a stream's end.", min=0)
    ] = Settings.end_timeout_s,
    log_level: Annotated[LogLevel, _setting("log-level", "Least level to log.", case_sensitive=False)] = LogLevel.info,
    qr: Annotated[
        bool | None,
        typer.Option(envvar="HANDSAR_QR", help="Print the link as a QR code; by default, if a phone could reach it."),
    ] = None,
) -> None:
    """Receive, record and image scans, and show them in the browser."""
    settings = Settings(
        host=host,
        port=port,
        ingest=ingest,
        data_dir=data_dir,
        token=token,
        keys=keys,
        insecure_http=insecure_http,
        insecure_ingest=insecure_ingest,
        allowed_hosts=tuple(allow_host or ()),
        tls_cert=tls_cert,
        tls_key=tls_key,
        threads=threads,
        end_timeout_s=end_timeout,
    )
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", force=True)
    logging.getLogger("handsar").setLevel(log_level.upper())
    from handsar.api.phone_link import phone_link, qr_code
    from handsar.api.server import Server

    with Server(settings) as server:
        for caution in settings.cautions():
            log.warning(caution)
        print(f"Viewer:   {server.link}\nAdapters: {server.ingest}\nScans:    {data_dir.resolve()}", flush=True)
        if qr or (qr is None and not is_loopback(host)):
            link = phone_link(server.link, settings)
            print(f"Phone:    {link}\n{qr_code(link, sys.stdout)}", flush=True)
        elif not settings.page_is_exposed:
            print("Phone:    start with --host 0.0.0.0 for a link and its QR code", flush=True)
        server.wait()

"""Who may use the service over HTTP: Host and Origin checks, the token, and the headers that confine the page."""

import hashlib
import logging
import os
import secrets
import socket
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from handsar.api.settings import Settings, ip_address, is_loopback
from handsar.formats.templates import render

log = logging.getLogger(__name__)

PAGES = ("/", "/docs")
_COOKIE_LIFE_S = 30 * 24 * 3600
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; font-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
# For a page that holds its own style and pictures, and has no script.
SELF_CONTAINED = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'"
}
_HEADERS = {
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def choose_token(settings: Settings) -> str | None:
    """The token that requests must carry, if any. One made here is kept, so that links outlive restarts."""
    if settings.token or not settings.needs_token:
        return settings.token
    path = settings.data_dir / "token"
    if path.exists() and (token := path.read_text().strip()):
        return token
    token = secrets.token_urlsafe(24)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(token + "\n")
    return token


class Access:
    """Middleware that guards every request and WebSocket."""

    def __init__(self, app: ASGIApp, settings: Settings, token: str | None) -> None:
        self._app = app
        self._token = token
        self._on_network = not is_loopback(settings.host)
        names = [settings.host, *settings.allowed_hosts]
        if self._on_network:
            names += [socket.gethostname(), f"{socket.gethostname()}.local"]
        self._names = {name.lower() for name in names}
        # Cookies ignore ports, so two services on one machine need different cookie names.
        self._cookie = "handsar-" + hashlib.sha256((token or "").encode()).hexdigest()[:8]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Content-Security-Policy", _POLICY)
            await send(message)

        connection = HTTPConnection(scope)
        answer = self._refuse_foreign(connection) or self._check_token(connection)
        if answer is None:
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, this is a 403
        else:
            await answer(scope, receive, send_with_headers)

    def _refuse_foreign(self, connection: HTTPConnection) -> Response | None:
        headers = connection.headers
        host = headers.get("host", "").lower()
        if not self._is_our_host(host):
            return _refusal(
                connection, 403, f"the host name {host!r:.80} is not this service's; add it with --allow-host"
            )
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return _refusal(connection, 403, f"a page from {origin!r:.80} may not use this service")
        # Images and links carry no Origin. Another site may link to our pages, and to nothing else.
        if headers.get("sec-fetch-site") in ("cross-site", "same-site") and connection.scope["path"] not in PAGES:
            return _refusal(connection, 403, "a page from another site may not use this service")
        return None

    def _is_our_host(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        # DNS rebinding needs a name, so a spelled-out address is safe.
        return is_loopback(name) or name in self._names or (self._on_network and ip_address(name) is not None)

    def _check_token(self, connection: HTTPConnection) -> Response | None:
        path = connection.scope["path"]
        if self._token is None or path == "/api/health":
            return None
        if path in PAGES and self._is_token(connection.query_params.get("token", "").strip()):
            # Trade the link's token for a cookie, so that it leaves the address bar.
            response = RedirectResponse(path, 303)
            secure = connection.scope["scheme"] == "https"
            response.set_cookie(self._cookie, self._token, _COOKIE_LIFE_S, secure=secure, httponly=True)
            return response
        scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
        if self._is_token(bearer if scheme.lower() == "bearer" else connection.cookies.get(self._cookie, "")):
            return None
        refusal = _refusal(
            connection, 401, "open the link that `handsar serve` printed, or send Authorization: Bearer <token>"
        )
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    def _is_token(self, offered: str) -> bool:
        return self._token is not None and secrets.compare_digest(offered.encode(), self._token.encode())


def _refusal(connection: HTTPConnection, status: int, reason: str) -> Response:
    log.warning("refused a request (%d): %s", status, reason)
    if "text/html" in connection.headers.get("accept", ""):
        page = render("refused.html", status=status, reason=reason, offered="token" in connection.query_params)
        return HTMLResponse(page, status, SELF_CONTAINED)
    return JSONResponse({"detail": reason}, status)

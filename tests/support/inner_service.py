"""The whole service in this process, where a test can replace its parts."""

import contextlib

import httpx

from handsar.api.server import Server
from handsar.api.settings import Settings
from support.service import DEADLINE_S, ServiceClient


class InnerService(ServiceClient):
    def __init__(self, server, http):
        self.url, self.ingest, self.ready, self.http = server.url, server.ingest, server.ready, http


@contextlib.contextmanager
def serving(data_dir, demo=None, **settings):
    with (
        Server(Settings(port=0, ingest="tcp://127.0.0.1:*", data_dir=data_dir, **settings), demo) as server,
        httpx.Client(base_url=server.url, timeout=DEADLINE_S, trust_env=False) as http,
    ):
        yield InnerService(server, http)

"""The receiving half of the service in this process, with nothing imaged unless that is asked for."""

import contextlib
from types import SimpleNamespace
from unittest import mock

from handsar.live.library import Library
from handsar.live.resources import Resources
from handsar.live.scan import LiveScan
from handsar.live.sources.adapter_socket import AdapterSocket
from handsar.live.sources.routing import StreamRouter


@contextlib.contextmanager
def receiving(folder, keys=None, *, images=False):
    """Gives what `RawAdapter` needs to connect, with the `library`, the `streams` and the `socket`."""
    with (
        contextlib.nullcontext() if images else mock.patch.object(LiveScan, "_start_imaging"),
        contextlib.closing(Library(folder, Resources())) as library,
    ):
        streams = StreamRouter(library, folder / "streams")
        with contextlib.closing(AdapterSocket("tcp://127.0.0.1:*", keys, streams, library.resources.metrics)) as socket:
            yield SimpleNamespace(ingest=socket.address, library=library, streams=streams, socket=socket)

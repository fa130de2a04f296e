"""A Dask cluster as a pool. No other module imports Dask."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from handsar.archive.pools import Pool
from handsar_devices.errors import HandsarError

CONNECT_S = 10.0
WORKERS_WAIT_S = 30.0


@contextmanager
def cluster_pool(address: str, threads: int | None, folder: Path) -> Iterator[Pool]:
    """Each thread of a worker takes a job, so a job has one thread unless told. Workers must see `folder`."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise HandsarError("--scheduler needs Dask, here and on the workers: pip install 'handsar[dask]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs tracebacks when a scheduler is lost
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HandsarError(
            f"no Dask scheduler answers at {address} ({error}); `dask scheduler` prints its address as it starts"
        ) from None
    with client:
        _count_slots(client, address)
        _check_workers(client, folder)
        # Were calls pure, Dask could answer with an earlier run's result, whatever has become of the files.
        executor = client.get_executor(pure=False)
        yield Pool(executor, lambda: _count_slots(client, address), lambda _: threads or 1, (KilledWorker,))


def _count_slots(client: Any, address: str) -> int:
    """Dask itself would wait for ever for a worker."""
    try:
        while not (slots := sum(client.nthreads().values())):
            client.wait_for_workers(1, timeout=WORKERS_WAIT_S)
    except TimeoutError:
        raise HandsarError(
            f"the Dask scheduler at {address} has had no worker for {WORKERS_WAIT_S:g} s; "
            f"start some with `dask worker {address}`"
        ) from None
    except Exception:  # a client that has lost its scheduler raises several kinds
        raise HandsarError(f"the Dask scheduler at {address} no longer answers") from None
    return slots


def _check_workers(client: Any, folder: Path) -> None:
    """With functions of the standard library, which a worker without handsar can run too."""
    ours = version("handsar")
    for worker, theirs in client.run(version, "handsar", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # one that has just died needs nothing
            found = f"handsar {theirs}" if isinstance(theirs, str) else "no handsar"
            raise HandsarError(f"the Dask worker at {worker} has {found}; install handsar {ours} there")
    with tempfile.NamedTemporaryFile(dir=folder.resolve(), prefix=".") as marker:
        for worker, sees in client.run(os.path.exists, marker.name, on_error="return").items():
            if sees is False:
                raise HandsarError(
                    f"the Dask worker at {worker} does not see our {folder.resolve()}; "
                    "workers need the scans and the output folder on a shared disk, under the same paths"
                )

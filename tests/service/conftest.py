import pytest

from support.raw_adapter import RawAdapter
from support.service import RunningService

MEMORY_CAP_BYTES = 3 * 2**30


@pytest.fixture(scope="session")
def shared_service(tmp_path_factory):
    """One process for most tests, so each also shows that those before it harmed nothing. Its memory is capped."""
    folder = tmp_path_factory.mktemp("service")
    with RunningService(folder, "--end-timeout", "3") as service, service.limited("RLIMIT_DATA", MEMORY_CAP_BYTES):
        yield service


@pytest.fixture
def service(shared_service):
    logged = len(shared_service.log)
    yield shared_service
    for scan in shared_service.scans():
        shared_service.http.delete(f"/api/scans/{scan['id']}").raise_for_status()
    assert "Traceback" not in shared_service.log[logged:], shared_service.log[logged:]


@pytest.fixture
def adapter(service):
    with RawAdapter(service) as adapter:
        yield adapter

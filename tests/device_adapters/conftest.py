import pytest

from handsar_devices.transport import delivery
from support.mock_service import MockService


@pytest.fixture
def service():
    with MockService() as mock:
        yield mock


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(delivery, "RETRY_S", 0.05)

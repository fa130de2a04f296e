"""The tests run the service as the benchmarks do."""

from running_service import DEADLINE_S, RunningService, ServiceClient, wait_until

__all__ = ["DEADLINE_S", "RunningService", "ServiceClient", "wait_until"]

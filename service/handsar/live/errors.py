"""Why the service turns a request down."""

from pathlib import Path

from handsar_devices.errors import HandsarError


class UnknownScanError(HandsarError):
    """No scan or stream has that id."""


class StateError(HandsarError):
    """The scan's state does not allow it."""


class BusyError(HandsarError):
    """The service is at one of its limits; it may work later."""


def is_bug(error: Exception) -> bool:
    """Whether it deserves a traceback in the log."""
    return not isinstance(error, HandsarError | MemoryError | OSError)


def explain(error: Exception) -> str:
    """Any failure as a sentence for the operator."""
    if isinstance(error, HandsarError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller region or a lower quality"
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"{Path(error.filename).name} is missing"
    if isinstance(error, OSError):
        return f"the disk cannot be used: {error.strerror or error}"
    return f"internal error ({type(error).__name__}); the service's log has the details"

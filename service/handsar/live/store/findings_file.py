"""A scan's findings, in a file of their own that imaging never touches."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

from handsar.findings.markers import FINDINGS, Findings, findings_in_folder
from handsar.live.errors import StateError, explain
from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write

log = logging.getLogger(__name__)


class FindingsFile:
    """Any thread may call it. `now` never changes, it is replaced; `revision` counts how often."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FINDINGS
        self._lock = threading.Lock()
        self.now, self.revision = Findings(), 0
        self.fault: str | None = None  # why the file cannot be read; it is then left alone
        try:
            self.now = findings_in_folder(folder)
        except (InputError, OSError) as error:
            self.fault = (
                f"The findings cannot be read: {explain(error)}. "
                f"Mend or remove {FINDINGS} in the scan's folder, and start the service again."
            )
            log.error("scan %s: %s", folder.name, self.fault)

    def change(self, make: Callable[[Findings], Findings]) -> Findings:
        """Nothing changes unless it is on the disk."""
        with self._lock:
            if self.fault:
                raise StateError(self.fault)
            if (changed := make(self.now)) != self.now:
                with atomic_write(self._path) as file:
                    file.write(changed.to_json())
                self.now, self.revision = changed, self.revision + 1
            return changed

"""One scan's folder: its recording, its scan.json, and `state`, which alone may change what is known of the scan."""

"""From scans on disk to volumes on disk: one, or a whole archive on a pool of processes or a cluster."""

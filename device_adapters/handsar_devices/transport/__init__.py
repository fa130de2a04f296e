"""Getting a stream of sweeps to the service over ZeroMQ, and holding each until it is acknowledged."""

"""A radar, a tracker and a calibration, described in one TOML file and turned into a stream of sweeps."""

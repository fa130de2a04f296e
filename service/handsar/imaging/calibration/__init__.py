"""Measuring a rig's faults from a scan, and taking them out of one. The file is `handsar_devices.model.calibration`."""

"""Vector network analysers, reached through pyvisa."""

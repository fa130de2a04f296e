"""Vector network analysers: those that speak SCPI through pyvisa, and in `nano`, those on a serial port."""

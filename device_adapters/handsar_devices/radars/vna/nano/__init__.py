"""The NanoVNA V2 and the LiteVNA, which share a binary protocol on a USB serial port."""

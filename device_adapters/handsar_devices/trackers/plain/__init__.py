"""A JSON pose in a UDP datagram, for any other source: a phone, a gantry, a script."""

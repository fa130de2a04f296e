"""Tracker drivers, each beside its emulator. `base` says what a rig needs of them."""

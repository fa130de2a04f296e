"""A scanner made of arithmetic: scenes, scanners, hand motion and the faults of a real rig."""

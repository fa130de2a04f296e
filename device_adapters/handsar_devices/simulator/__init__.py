"""A scanner made of arithmetic: scenes, scanners, hand motion and the faults of a real rig.

The cases on which imaging is measured are here too, with the true image to hold it against.
"""

"""Autofocus: a smooth correction to the poses, estimated from the echoes and checked on echoes it has not seen."""

from handsar.imaging.autofocus.procedure import Autofocus, autofocus, pose_agreement

__all__ = ["Autofocus", "autofocus", "pose_agreement"]

"""Autofocus: a smooth correction to the poses, estimated from the echoes and checked on echoes it has not seen."""

from handsar.imaging.autofocus.procedure import Autofocus, autofocus

__all__ = ["Autofocus", "autofocus"]

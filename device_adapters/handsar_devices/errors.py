"""The errors that users are meant to read."""


class HandsarError(Exception):
    """A failure whose message names its cause. The command line shows it without a traceback."""


class InputError(HandsarError, ValueError):
    """A file, message or setting is malformed, ambiguous or past a limit."""


class DeviceError(HandsarError):
    """A radar, a tracker or the service does not answer as it should."""

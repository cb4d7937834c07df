"""The one error that bad data raise."""


class DataError(ValueError):
    """The data or an option cannot be used. The message names the cause and the fix."""

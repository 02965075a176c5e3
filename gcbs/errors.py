"""The one exception that users are meant to see."""


class GcbsError(ValueError):
    """Bad input or a bad file. The message names the cause and the remedy."""

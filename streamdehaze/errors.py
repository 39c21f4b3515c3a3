"""The exceptions. Each message is one line that names the thing at fault and the cause."""


class DehazeError(Exception):
    """The base of every error that streamdehaze raises on purpose."""


class OptionError(DehazeError, ValueError):
    """An option is unknown, out of range, or of no use with the others."""


class InputError(DehazeError):
    """A frame, file or camera cannot be read."""


class AuthenticationError(InputError):
    """A camera refused the user name or password."""


class OutputError(DehazeError):
    """The result cannot be encoded or written."""

"""Digs a user's mistake, or their Ctrl-C, out of the exception that a runner raises for it."""

from ...messages.errors import InputError

_STEP_SUFFIX = " [while running "


def unwrapped(error: BaseException) -> BaseException | None:
    """What the user should be told of, or None for a fault of ours or of the runner's.

    Beam appends the step's name to a message. An exception that it cannot rebuild so becomes a
    RuntimeError, and one from another process is only the text of its traceback.
    """
    if isinstance(error, InputError):
        return InputError(str(error).partition(_STEP_SUFFIX)[0])
    if isinstance(error, KeyboardInterrupt) or (isinstance(error, OSError) and error.filename):
        return error
    if not isinstance(error, RuntimeError):
        return None
    _, found, rest = str(error).rpartition(f"{InputError.__name__}: ")
    if found:
        message, annotated, _ = rest.partition(_STEP_SUFFIX)
        return InputError(message if annotated else message.partition("\n")[0])
    inner = error.__cause__ or error.__context__
    return unwrapped(inner) if inner else None

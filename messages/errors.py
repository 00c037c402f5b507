"""The one exception that means a mistake of the user's."""


class InputError(ValueError):
    """Bad settings or input. The message says what is wrong, where, and how to fix it."""

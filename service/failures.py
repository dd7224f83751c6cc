"""One line for a user from any exception."""

from stillscene.filters.errors import InputError


def one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, InputError | OSError) and text:
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__

"""What the library raises and warns with."""


class InputError(ValueError):
    """Frames, files or options that cannot be used. The message says which, and why."""


class RegistrationWarning(UserWarning):
    """Too little could be matched, so a simpler alignment, or none, was used."""


class BackendError(RuntimeError):
    """The chosen back end cannot run here, or has run out of memory. The message says what to do."""

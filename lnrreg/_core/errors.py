"""What the library raises and warns with."""


class InputError(ValueError):
    """Frames, files or options that cannot be used. The message says which, and why."""


class RegistrationWarning(UserWarning):
    """Too little could be matched, so a simpler alignment, or none, was used."""

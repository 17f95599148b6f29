"""What a run has to report besides its result."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator


class Journal:
    """Seconds per stage, and the warnings that the caller owes the user."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

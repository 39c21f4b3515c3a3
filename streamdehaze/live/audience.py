"""How many are watching a camera, by whatever protocol."""

import contextlib
import math
from collections.abc import Iterator


class Audience:
    """Counts a camera's viewers. Use it only in the event loop."""

    def __init__(self, most: float = math.inf) -> None:
        self.count, self.most = 0, most

    @property
    def is_full(self) -> bool:
        """Whether a new viewer must be refused."""
        return self.count >= self.most

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Count one more for as long as the block lasts."""
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1

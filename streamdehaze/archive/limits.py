"""How much of a camera's recording may be kept."""

from typing import NamedTuple

from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.retention import lacks_unit, unit_warning

_USUAL_FLOOR, _MOST_OF_THE_DISK = 10**9, 0.05  # of free bytes, and its cap as a share


class Limits(NamedTuple):
    """What may be kept. With none of them set, no file is ever deleted."""

    max_age: float | None = None
    max_size: int | None = None
    min_free: int | None = None

    @classmethod
    def of(cls, options: RecordOptions) -> "Limits":
        """Pick them out of checked options."""
        return cls._make(map(options.get, cls._fields))

    def means(self, other: "Limits") -> bool:
        """Tell whether two delete the same. `30` and `"30s"` are equal, but do not."""
        return self == other and self.warnings() == other.warnings()

    def floor(self, disk_size: int) -> int:
        """Return how many bytes should stay free on a disk."""
        return self.min_free or min(_USUAL_FLOOR, int(_MOST_OF_THE_DISK * disk_size))

    @property
    def floor_lacks_unit(self) -> bool:
        """Whether the floor is a bare number, or is there only because of bare numbers."""
        return all(map(lacks_unit, [self.min_free] if self.min_free else filter(None, self)))

    def warnings(self) -> list[str]:
        """Name each limit that seems to lack its unit."""
        limits = self._asdict().items()
        return [unit_warning(name, limit) for name, limit in limits if lacks_unit(limit)]

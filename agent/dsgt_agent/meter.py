"""What a process counts about itself, for its reports and for Prometheus."""

from collections.abc import Callable
from dataclasses import dataclass, field

from dsgt_core.arrays import Array

ACTIVITIES = ("compute", "neighbours", "barrier", "pace")


@dataclass
class Readings:
    """Figures that have a value per hosted agent. A figure that is unknown is left out."""

    names: list[str]
    figures: dict[str, Array] = field(default_factory=dict)


class Meter:
    """The counters are the whole process's, however many agents it hosts."""

    def __init__(self, names: list[str], now: Callable[[], float]) -> None:
        self.readings = Readings(names)
        self.round: int | None = None
        self.sent_bytes = self.sent_frames = self.received_bytes = self.received_frames = 0
        self.reconnects = 0
        self._now = now
        self._seconds = dict.fromkeys(ACTIVITIES, 0.0)
        self._activity, self._since = "barrier", now()

    def begin(self, activity: str) -> None:
        """Count the time from now on towards this activity."""
        if activity != self._activity:
            now = self._now()
            self._seconds[self._activity] += now - self._since
            self._activity, self._since = activity, now

    def seconds(self) -> dict[str, float]:
        """The time spent on each activity, the one in progress included."""
        seconds = dict(self._seconds)
        seconds[self._activity] += self._now() - self._since
        return seconds

    def show(self, **figures: Array | None) -> None:
        """Set or withdraw figures."""
        merged = {**self.readings.figures, **figures}
        known = {name: values for name, values in merged.items() if values is not None}
        self.readings = Readings(self.readings.names, known)

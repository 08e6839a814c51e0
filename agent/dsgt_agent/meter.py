"""What a process counts about itself, for its reports and for Prometheus."""

import threading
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
    """Written by the loop, and read by the thread that serves metrics."""

    def __init__(self, names: list[str], now: Callable[[], float]) -> None:
        self.readings = Readings(names)
        self.round: int | None = None
        self.sent_bytes = self.sent_frames = self.received_bytes = self.received_frames = 0
        self.reconnects = 0
        self._now, self._lock = now, threading.Lock()
        self._seconds = dict.fromkeys(ACTIVITIES, 0.0)
        self._activity, self._since = "barrier", now()

    def begin(self, activity: str) -> None:
        """Count the time from now on towards this activity."""
        with self._lock:
            now = self._now()
            self._seconds[self._activity] += now - self._since
            self._activity, self._since = activity, now

    def seconds(self) -> dict[str, float]:
        """The time spent on each activity, the one in progress included."""
        with self._lock:
            seconds = dict(self._seconds)
            seconds[self._activity] += self._now() - self._since
        return seconds

    def show(self, **figures: Array | None) -> None:
        """Set or withdraw figures."""
        merged = {**self.readings.figures, **figures}
        known = {name: values for name, values in merged.items() if values is not None}
        self.readings = Readings(self.readings.names, known)

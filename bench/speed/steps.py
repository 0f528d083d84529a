"""Contestants that step a watermarker through a recorded live loop."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import physmark
from bench.speed.race import Contestant
from bench.speed.timers import timers
from testbed.live_loop import LivePlant

Readings = NDArray[np.float64]


def calls(fresh: Callable[[], Callable[[Any], object]], rows: Readings, block: int) -> Contestant:
    """Return a contestant that gives each row to `fresh()`, and times blocks of calls."""
    blocks = [list(part) for part in np.split(rows, len(rows) // block)]

    def prepare() -> Callable[[], list[float]]:
        call = fresh()

        def run() -> list[float]:
            times = []
            for part in blocks:
                start = time.perf_counter()
                for row in part:
                    call(row)
                times.append((time.perf_counter() - start) / block)
            return times

        return run

    return prepare


@dataclass(frozen=True)
class Recording:
    """A seeded watermarker, and the readings that answered a copy of it in a live loop.

    Any other copy draws the same watermarks, so feeding it these readings repeats the live loop
    exactly, without the time that the plant takes.
    """

    start: Any
    readings: Readings
    end: Any

    @classmethod
    def of(cls, watermarker: Any, plant: LivePlant, steps: int) -> "Recording":
        driven = copy.deepcopy(watermarker)
        return cls(watermarker, plant.drive(driven.step, steps), driven)

    def from_python(self, block: int) -> Contestant:
        return calls(lambda: copy.deepcopy(self.start).step, self.readings, block)

    def from_cpp(self, block: int, module: str = physmark.backend) -> Contestant:
        native = timers(module)
        is_guard = isinstance(self.start, physmark.Guard)
        block_times = native.guard_times if is_guard else native.learner_times
        checkpoint = self.start._checkpoint_bytes()
        return lambda: lambda: np.divide(block_times(checkpoint, self.readings, block, 1), block)

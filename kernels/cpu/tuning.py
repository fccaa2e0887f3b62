"""How far the CPU kernel looks ahead. It changes the speed and never a result."""

import math

from gpusim.kernels.records import BOX, Record

MOST_STEPS = 10
MOST_PAIRS = 0.25  # to watch, for each disk
MOST_COLLISIONS = 0.1  # for each disk in a step; beyond it, repairing forecasts costs too much


def forecast_size(point: Record) -> tuple[int, int]:
    """The steps in a forecast, and the power of two of the strips that sort it."""
    density, diameter = int(point["disks"]) / BOX**2, float(point["diameter"])
    speed, retention = float(point["thermal_speed"]), float(point["retention"])

    def spread(steps: int) -> float:
        lags = sum((steps - lag) * retention**lag for lag in range(1, steps))
        return speed * math.sqrt(steps + 2 * lags)

    steps = 1
    if 2 * math.sqrt(math.pi) * density * diameter * speed < MOST_COLLISIONS:
        while steps < MOST_STEPS and (
            not diameter or 2 * density * (diameter + spread(steps + 1)) ** 2 < MOST_PAIRS
        ):
            steps += 1
    return steps, min(int(point["disks"]).bit_length() - 1, 16)

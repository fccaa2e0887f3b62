"""How far the CPU kernel looks ahead. It changes the speed and never a result."""

import math

from gpusim.kernels.records import BOX, Record

MOST_STEPS = 16
MOST_CHECKS = 2.2  # of listed pairs, for each disk over a forecast: about what a new one costs
MOST_COLLISIONS = 0.1  # for each disk in a step; beyond it, repairing forecasts costs too much


def forecast_size(point: Record) -> tuple[int, int]:
    """The steps in a forecast, and the power of two of the strips that sort it."""
    disks = int(point["disks"]) // int(point["reservoirs"])  # in each, on average
    density, diameter = disks / BOX**2, float(point["diameter"])
    speed, retention = float(point["thermal_speed"]), float(point["retention"])

    def spread(steps: int) -> float:
        lags = sum((steps - lag) * retention**lag for lag in range(1, steps))
        return speed * math.sqrt(steps + 2 * lags)

    def checks(steps: int) -> float:
        return steps * 2 * density * (diameter + spread(steps)) ** 2 if diameter else 0

    steps = 1
    if 2 * math.sqrt(math.pi) * density * diameter * speed < MOST_COLLISIONS:
        while steps < MOST_STEPS and checks(steps + 1) < MOST_CHECKS:
            steps += 1
    # Narrow strips spare comparisons, but each forecast must clear and count them all.
    strips = disks * (4 if steps > MOST_STEPS // 2 else 1)
    return steps, min(strips.bit_length() - 1, 16)

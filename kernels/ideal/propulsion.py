"""The active Brownian drive between hits: its angle holds still, and turns at regular ticks."""

from numpy import float32, int32, int64, uint32

from gpusim.kernels.ideal.flows import ZERO, ramp
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.records import Record

Normals = tuple[float32, float32, float32, float32]


@device
def propelled_travel(
    point: Record, replica: Record, velocity: float32, start: int32, end: int32
) -> Travel:
    """From one tick of the step to another, turning `replica.angle` on the way."""
    stream, step, angle = random.stream_of(point, replica), replica.step, replica.angle
    period = point.ticks_per_turn
    turn = uint32(uint32(start) // uint32(period))
    now, next_turn = start, int32(int32(turn) * period + period)
    normals = _normals(stream, step, turn)
    change = distance = square = ZERO
    while True:
        time = float32(int32(min(next_turn, end) - now))
        push = point.drive_rate * random.unit_vector(angle)[0] + point.drive_load
        part = ramp(velocity + change, push * time, time)
        change += part.change
        distance += part.distance
        square += part.square
        if end < next_turn:
            replica.angle = angle
            return Travel(change, distance, square)
        angle = uint32(int64(angle) + int64(point.angle_spread * _pick(normals, turn)))
        now, next_turn, turn = next_turn, int32(next_turn + period), uint32(turn + uint32(1))
        if turn & uint32(3) == uint32(0):
            normals = _normals(stream, step, turn)


@device
def _normals(stream: random.Stream, step: int64, turn: uint32) -> Normals:
    """One draw serves four turns."""
    words = random.random_words(stream, random.DRIVE_ANGLE, step, uint32(turn >> uint32(2)))
    first, second = random.normal_pair(words[0], words[1]), random.normal_pair(words[2], words[3])
    return first[0], first[1], second[0], second[1]


@device
def _pick(normals: Normals, turn: uint32) -> float32:
    """Indexing the tuple would move it out of a GPU's registers."""
    if turn & uint32(2):
        return normals[3] if turn & uint32(1) else normals[2]
    return normals[1] if turn & uint32(1) else normals[0]

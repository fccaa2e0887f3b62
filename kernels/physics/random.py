"""Counter-based random numbers: the same request always gets the same answer.

Philox turns a key and a counter into four random *words* of 32 bits. The key is the grid point's.
The counter holds the replica's number, the step, an index such as a disk's, and the draw's purpose.
So no generator has a state, and no result depends on how the work is split. Box-Muller then makes
two standard normals from two words.
"""

import math

from numpy import float32, int32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.portable import long_product, word
from gpusim.kernels.records import Index, Record

# The purpose of every random stream.
THERMOSTAT = 0
DRIVE_ANGLE = 1
START_VELOCITY = 2
START_BODY = 3
PLACEMENT = 4
# 5 is spent: sleeping particles in stores up to format 3 have drawn from it.
IDEAL_RESERVOIR = 6
TURNING = 7  # of a swimmer's heading
TUMBLING = 8
POINT_KICKS = 9  # these two: see sleep.particles
POINT_SPREADS = 10

# Philox's published constants.
ROUNDS = 10
FIRST_MULTIPLIER, SECOND_MULTIPLIER = 0xD2511F53, 0xCD9E8D57
LOW_KEY_STEP, HIGH_KEY_STEP = 0x9E3779B9, 0xBB67AE85

TWO_LOG_TWO = float32(2 * math.log(2))
BITS_OF_ROOT_HALF = 0x3F3504F3  # sqrt(1/2), as a float32
MANTISSA_BITS = 23  # of a float32

Words = tuple[uint32, uint32, uint32, uint32]
Key = tuple[uint32, uint32]
Stream = tuple[uint32, uint32, uint32]


@device
def stream_of(point: Record, replica: Record) -> Stream:
    """What sets one replica's random numbers apart from all others."""
    return point.key_low, point.key_high, replica.number


@device
def random_words(stream: Stream, purpose: int, step: int64, index: uint32) -> Words:
    """The four random words that a replica has for this purpose, step and index."""
    key_low, key_high, replica = stream
    return philox(counter_of(replica, purpose, step, index), key_low, key_high)


@device
def counter_of(replica: uint32, purpose: int, step: int64, index: uint32) -> Words:
    """Philox's counter: the index, the replica's number, 56 bits of step and 8 of purpose."""
    step_high = uint32(uint32(step >> 32) | uint32(purpose << 24))
    return uint32(index), replica, uint32(step), step_high


@device
def philox(counter: Words, key_low: uint32, key_high: uint32) -> Words:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011)."""
    words = word(counter[0]), word(counter[1]), word(counter[2]), word(counter[3])
    # Written out, because only an innermost loop is vectorised.
    words = philox_round(words, round_key(key_low, key_high, 0))
    words = philox_round(words, round_key(key_low, key_high, 1))
    words = philox_round(words, round_key(key_low, key_high, 2))
    words = philox_round(words, round_key(key_low, key_high, 3))
    words = philox_round(words, round_key(key_low, key_high, 4))
    words = philox_round(words, round_key(key_low, key_high, 5))
    words = philox_round(words, round_key(key_low, key_high, 6))
    words = philox_round(words, round_key(key_low, key_high, 7))
    words = philox_round(words, round_key(key_low, key_high, 8))
    words = philox_round(words, round_key(key_low, key_high, 9))
    return uint32(words[0]), uint32(words[1]), uint32(words[2]), uint32(words[3])


@device
def round_key(key_low: uint32, key_high: uint32, round: Index) -> Key:
    """The key for one of Philox's rounds, which are numbered from 0."""
    return word(int64(key_low) + round * LOW_KEY_STEP), word(
        int64(key_high) + round * HIGH_KEY_STEP
    )


@device
def philox_round(words: Words, key: Key) -> Words:
    """One round of Philox, which mixes the four words."""
    first_high, first_low = long_product(words[0], uint32(FIRST_MULTIPLIER))
    second_high, second_low = long_product(words[2], uint32(SECOND_MULTIPLIER))
    return (
        word(second_high ^ words[1] ^ key[0]),
        second_low,
        word(first_high ^ words[3] ^ key[1]),
        first_low,
    )


@device
def normal_pair(radial: uint32, angular: uint32) -> tuple[float32, float32]:
    """Two independent standard normals from two random words, by Box-Muller. They reach to 6.5."""
    radius = radius_of(radial)
    cosine, sine = unit_vector(angular)
    return radius * cosine, radius * sine


@device
def radius_of(radial: uint32) -> float32:
    """The length of a pair of normals, sqrt(-2 log u), for the uniform u that a word gives."""
    odd = int32(uint32(radial >> uint32(1)) | uint32(1))  # 2^31 u, and never 0
    return float32(math.sqrt(_minus_two_log(float32(odd))))


@device
def _minus_two_log(scaled: float32) -> float32:
    """-2 log(scaled / 2^31), to 3e-7. A polynomial vectorises, and libm's logarithm does not.

    The float's own bits split it into 2^exponent (1 + excess), with 1 + excess between sqrt(1/2)
    and sqrt(2). The polynomial approximates -2 log(1 + excess) there.
    """
    bits = float32(scaled).view(int32)
    exponent = int32(int32(bits - int32(BITS_OF_ROOT_HALF)) >> int32(MANTISSA_BITS))
    excess = int32(bits - int32(exponent << int32(MANTISSA_BITS))).view(float32) - float32(1)
    series = float32(0.197907015) * excess - float32(0.322524958)
    series = series * excess + float32(0.345564121)
    series = series * excess - float32(0.398266958)
    series = series * excess + float32(0.499378139)
    series = series * excess - float32(0.66669212)
    series = series * excess + float32(1.0000075)
    series = series * excess - float32(1.99999994)
    return series * excess + float32(int32(int32(31) - exponent)) * TWO_LOG_TWO


@device
def unit_vector(angle: uint32) -> tuple[float32, float32]:
    """Cosine and sine of an angle given in 2^-32 turns, to 2e-7.

    The angle is folded to q quarter turns, with |q| <= 1. Two polynomials then approximate sin(pi q
    / 2) and cos(pi q / 2).
    """
    folded = int32(angle << uint32(1))  # drops a half turn, which the sign restores
    quarter_turns = float32(folded) * float32(2.0**-31)
    square = quarter_turns * quarter_turns
    sine = float32(0.000151671704) * square - float32(0.00467414384)
    sine = sine * square + float32(0.0796899183)
    sine = sine * square - float32(0.64596376)
    sine = (sine * square + float32(1.57079632)) * quarter_turns
    cosine = float32(0.000858134467) * square - float32(0.0208105152)
    cosine = cosine * square + float32(0.253650674)
    cosine = cosine * square - float32(1.2336982)
    cosine = cosine * square + float32(0.999999953)
    sign = float32(-1) if int32(folded ^ int32(angle)) < int32(0) else float32(1)
    return sign * cosine, sign * sine

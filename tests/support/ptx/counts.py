"""What a launch executed."""

from collections import Counter
from dataclasses import astuple, dataclass, field, fields

# These only carry a float64's bits, and do not use the slow float64 units.
_MOVES = {"mov", "ld", "ldu", "st", "selp"}


@dataclass(frozen=True)
class Traffic:
    """Accesses to one allocation of global memory, summed over threads."""

    loads: int = 0
    stores: int = 0
    atomics: int = 0
    bytes: int = 0
    sectors: int = 0  # of 32 bytes, each once for a warp's instruction

    def __add__(self, other):
        return Traffic(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass
class Counts:
    warp_instructions: int = 0  # issued once for a warp, however few of its lanes are active
    thread_instructions: int = 0  # summed over the lanes that were active
    float64_instructions: int = 0  # the float64 arithmetic among thread_instructions
    barriers: int = 0  # once for a block
    chain: int = 0  # the slowest warp's instructions from barrier to barrier, summed over blocks
    global_sectors: int = 0
    local_sectors: int = 0
    by_opcode: Counter = field(default_factory=Counter)  # warp_instructions, split up
    by_line: Counter = field(default_factory=Counter)  # the same, by line of the PTX
    traffic: dict = field(default_factory=dict)

    @property
    def lane_instructions(self):
        """What the warps paid for, idle lanes included."""
        return 32 * self.warp_instructions

    def __add__(self, other):
        names = self.traffic | other.traffic
        return Counts(
            *(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)[:-1]),
            {n: self.traffic.get(n, Traffic()) + other.traffic.get(n, Traffic()) for n in names},
        )


def count_instructions(blocks, visits):
    """Counts from the (warp, thread) visits to each basic block."""
    counts = Counts()
    for block, (warps, threads) in zip(blocks, visits, strict=True):
        for instruction in block.instructions if warps else ():
            counts.warp_instructions += warps
            counts.thread_instructions += threads
            counts.by_opcode[instruction.opcode] += warps
            counts.by_line[instruction.line] += warps
            if "f64" in instruction.types and instruction.opcode not in _MOVES:
                counts.float64_instructions += threads
    return counts

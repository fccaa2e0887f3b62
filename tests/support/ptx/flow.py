"""Cuts functions into basic blocks, and ranks them in the order in which a warp reconverges.

A warp always runs the lowest-ranked block that any of its lanes has reached. Ranks come from the
control-flow graph, not from the layout of the text, where cold blocks are moved to the end:
a block follows all that lead to it, a loop's exits follow the whole loop, and callees come first.
"""

import graphlib
import itertools
from dataclasses import dataclass, field

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .errors import UnsupportedPtx
from .parser import Function, Instruction

_JUMPS = {"bra", "brx", "ret", "exit", "trap"}
_ENDS_BLOCK = _JUMPS | {"call", "bar", "barrier", "shfl", "vote"}


@dataclass(eq=False)
class Block:
    function: Function
    instructions: list[Instruction]
    following: "Block | None" = None  # where control goes unless the last instruction jumps
    targets: list["Block"] = field(default_factory=list)
    index: int = -1
    rank: int = -1
    repeat_rank: int = -1  # a lane that loops back here waits for the rest of the iteration

    @property
    def successors(self):
        return self.targets + ([self.following] if self.following else [])


def callee_of(call):
    return next(operand for operand in call.operands if not operand.startswith("("))


def ranked_blocks(module):
    """All blocks in order of rank, and the first block of each function by its name."""
    blocks, entries, ranks = [], {}, itertools.count()
    for name in _callees_first(module):
        own = _split(module.functions[name])
        entries[name] = own[0]
        blocks += _rank(_reachable(own[0]), ranks)
    for index, block in enumerate(blocks):
        block.index = index
    return blocks, entries


def _callees_first(module):
    callees = {name: [] for name in module.functions}
    for name, function in module.functions.items():
        for call in (each for each in function.instructions if each.opcode == "call"):
            if callee_of(call) not in callees:
                raise call.unsupported()
            callees[name].append(callee_of(call))
    try:
        return list(graphlib.TopologicalSorter(callees).static_order())
    except graphlib.CycleError:
        raise UnsupportedPtx("the runner cannot execute recursive functions") from None


def _split(function):
    code = function.instructions
    after_ends = (i + 1 for i, each in enumerate(code) if each.opcode in _ENDS_BLOCK)
    starts = sorted({0, len(code), *function.labels.values(), *after_ends})
    block_at = {
        start: Block(function, code[start:end])
        for start, end in itertools.pairwise([*starts, len(code)])
    }
    for block, following in itertools.pairwise(block_at.values()):
        last = block.instructions[-1]
        if last.guard or last.opcode not in _JUMPS:
            block.following = following
        if last.opcode in ("bra", "brx"):
            labels = function.jump_tables.get(last.operands[-1], last.operands)
            block.targets = [block_at[function.labels[label]] for label in labels]
    # An empty first block, so that a call is never mistaken for a jump back to a loop's head.
    return [Block(function, [], following=block_at[0]), *block_at.values()]


def _reachable(entry):
    """Blocks in breadth-first order, in which a loop's head comes before its body."""
    found, seen = [entry], {entry}
    for block in found:
        fresh = [each for each in dict.fromkeys(block.successors) if each not in seen]
        seen.update(fresh)
        found += fresh
    return found


def _rank(blocks, ranks):
    ordered = []
    for head, *body in _loops_in_order(blocks):
        head.rank = next(ranks)
        ordered += [head, *(_rank(body, ranks) if body else [])]
        head.repeat_rank = next(ranks)
    return ordered


def _loops_in_order(blocks):
    """The strongly connected groups among `blocks`, each after all that lead to it."""
    number = {block: i for i, block in enumerate(blocks)}
    edges = [(number[a], number[b]) for a in blocks for b in (a, *a.successors) if b in number]
    graph = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))))
    count, group_of = connected_components(graph, connection="strong")
    groups = [[] for _ in range(count)]
    for block, group in zip(blocks, group_of, strict=True):
        groups[group].append(block)
    order = graphlib.TopologicalSorter(dict.fromkeys(range(count), ()))
    for source, target in edges:
        if group_of[source] != group_of[target]:
            order.add(int(group_of[target]), int(group_of[source]))
    return [groups[group] for group in order.static_order()]

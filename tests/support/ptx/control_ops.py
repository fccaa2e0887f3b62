"""C for the instructions that end a basic block: jumps, calls, barriers and warp collectives.

A block's C function returns the index of the next block. Functions are not recursive, so each
has one slot in the thread's frame for its return address, and may wait at a barrier.
"""

from .flow import callee_of
from .parser import elements


def return_slot(entry_block):
    return f"return_from_{entry_block.index}"


def jump(instruction, symbols, block):
    if instruction.opcode == "bra":
        return f"return {block.targets[0].index};"
    table = ", ".join(str(target.index) for target in block.targets)
    choice = symbols.read(instruction.operands[0], "u32")
    return (
        f"static const u32 table[] = {{{table}}}; if ({choice} >= {len(block.targets)}) "
        f'fault(t, {instruction.line}, "jump outside its table"); return table[{choice}];'
    )


def call(instruction, symbols, block, entries):
    entry = entries[callee_of(instruction)]
    position = instruction.operands.index(entry.function.name)
    results = elements("".join(instruction.operands[:position]))
    arguments = elements("".join(instruction.operands[position + 1 :]))
    for ours, theirs in zip(results, entry.function.results, strict=True):
        symbols.aliases[ours] = theirs.name
    copies = "".join(
        f"__builtin_memcpy(FRAME->{theirs.name}, {symbols.parameter(ours)}, {theirs.size}); "
        for ours, theirs in zip(arguments, entry.function.parameters, strict=True)
    )
    return f"{copies}FRAME->{return_slot(entry)} = {block.following.index}; return {entry.index};"


def barrier(instruction, symbols):
    instruction.allow("sync", "aligned", "cta", "warp", "red", "popc", "and", "or")
    modifiers, operands = instruction.modifiers, instruction.operands
    if "warp" in modifiers:
        return _wait(instruction, "WARP_SYNC", mask=symbols.raw(operands[0]))
    if "red" in modifiers and len(operands) == 3 and operands[1] == "0":
        operation = modifiers[modifiers.index("red") + 1]
        value = symbols.raw(operands[2])
        result = symbols.pointer_to(operands[0])
        output = "result" if operation == "popc" else "flag"
        return _wait(instruction, f"BARRIER_{operation.upper()}", value=value, **{output: result})
    if operands != ("0",):
        raise instruction.unsupported()
    return _wait(instruction, "BARRIER")


def vote(instruction, symbols):
    instruction.allow("sync", "ballot", "all", "any", "uni")
    target, value, mask = instruction.operands
    operation = instruction.modifiers[-1]
    output = {"result" if operation == "ballot" else "flag": symbols.pointer_to(target)}
    state = f"VOTE_{operation.upper()}"
    return _wait(instruction, state, value=symbols.raw(value), mask=symbols.raw(mask), **output)


def shuffle(instruction, symbols):
    instruction.allow("sync", "idx", "up", "down", "bfly")
    target, _, in_range = instruction.operands[0].partition("|")
    value, lane, limits, mask = (symbols.raw(source) for source in instruction.operands[1:])
    return _wait(
        instruction,
        f"SHUFFLE_{instruction.modifiers[-1].upper()}",
        value=value,
        lane=lane,
        limits=limits,
        mask=mask,
        result=symbols.pointer_to(target),
        flag=symbols.pointer_to(in_range),
    )


def _wait(instruction, state, **request):
    fields = "".join(f", .{name} = {value}" for name, value in request.items())
    return f"t->state = {state}; t->request = (Request){{.line = {instruction.line}{fields}}};"

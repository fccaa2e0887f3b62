"""C for loads, stores and atomics. Every access goes through the runtime's checks."""

from .parser import bits, elements
from .symbols import c_type

_SPACES = ("shared", "local", "global", "const", "param")
# One thread runs at a time, so caching and ordering hints change nothing.
_HINTS = ("volatile", "nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt", "weak", "relaxed")
_SCOPES = ("cta", "gpu", "sys", "acquire", "release", "acq_rel")
_ATOMICS = {
    "add": "old + b",
    "and": "old & b",
    "or": "old | b",
    "xor": "old ^ b",
    "exch": "b",
    "min": "old < b ? old : b",
    "max": "old > b ? old : b",
    "inc": "old >= b ? 0 : old + 1",
    "dec": "old == 0 || old > b ? b : old - 1",
    "cas": "old == b ? c : old",
}


def _space(instruction):
    return next((m for m in instruction.modifiers if m in _SPACES), "generic")


def _pointer(instruction, symbols, operand, count, access):
    base, _, offset = operand.strip("[]").replace(" ", "").partition("+")
    space, offset = _space(instruction), offset or "0"
    if space == "param":
        return f"(void *)({symbols.parameter(base)} + {offset})"
    size = count * bits(instruction.types[0]) // 8
    space = "global" if space == "const" else space
    address = f"(u64){symbols.raw(base)} + {offset}"
    return f"{space}_memory(t, {address}, {size}, {access}, {instruction.line})"


def load(instruction, symbols):
    instruction.allow("v2", "v4", "v8", *_SPACES, *_HINTS)
    kind = instruction.types[0].replace("f", "u")
    targets = elements(instruction.operands[0])
    pointer = _pointer(instruction, symbols, instruction.operands[1], len(targets), "READ")
    copies = (symbols.write(target, kind, f"p[{i}]") for i, target in enumerate(targets))
    return f"{c_type(kind)} *p = {pointer}; {' '.join(copies)}"


def store(instruction, symbols):
    instruction.allow("v2", "v4", "v8", *_SPACES, *_HINTS)
    sources = elements(instruction.operands[1])
    pointer = _pointer(instruction, symbols, instruction.operands[0], len(sources), "WRITE")
    copies = (f"p[{i}] = {symbols.raw(source)};" for i, source in enumerate(sources))
    return f"u{bits(instruction.types[0])} *p = {pointer}; {' '.join(copies)}"


def atomic(instruction, symbols):
    instruction.allow("relaxed", *_SPACES, *_SCOPES, *_ATOMICS)
    kind, operands = instruction.types[0], instruction.operands
    target, address, *sources = operands if instruction.opcode == "atom" else ("_", *operands)
    update = next(_ATOMICS[m] for m in instruction.modifiers if m in _ATOMICS)
    return (
        f"{c_type(kind)} *p = {_pointer(instruction, symbols, address, 1, 'ATOMIC')}, old = *p, "
        f"b = {symbols.read(sources[0], kind)}, c = {symbols.read(sources[-1], kind)}; "
        f"*p = {update}; {symbols.write(target, kind, 'old')}"
    )


def convert_address(instruction, symbols):
    instruction.allow("to", "shared", "local", "global", "const")
    target, source = instruction.operands
    window = {"shared": "SHARED_WINDOW", "local": "LOCAL_WINDOW"}.get(_space(instruction), "0")
    sign = "-" if "to" in instruction.modifiers else "+"
    return symbols.write(target, "u64", f"{symbols.raw(source)} {sign} {window}")

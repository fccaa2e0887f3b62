"""C for integer, bit and predicate instructions. Each function takes (instruction, symbols)."""

from .parser import bits, elements
from .symbols import c_type

# {0}, {1}, ... are the sources in the instruction's type; {wide} is twice as wide.
_EXPRESSIONS = {
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "div": "{1} ? ({wide}){0} / {1} : -1",
    "rem": "{1} ? ({wide}){0} % {1} : -1",
    "shl": "{amount} >= {bits} ? 0 : (u64){0} << {amount}",
    "shr": "{amount} >= {bits} ? -({0} < 0) : {0} >> {amount}",
    "popc": "__builtin_popcountll({0})",
    "clz": "{0} ? __builtin_clzll({0}) - (64 - {bits}) : {bits}",
    "brev": "reverse_bits({0}, {bits})",
    "bfind": "highest_bit({0} < 0 ? ~{0} : {0})",
    "bfind.shiftamt": "{0} ? {bits} - 1 - highest_bit({0} < 0 ? ~{0} : {0}) : -1",
    "bfe": "extract_bits({0}, {1}, {2}, {bits}, {signed})",
    "bfi": "insert_bits({0}, {1}, {2}, {3})",
    "prmt": "permute_bytes({0}, {1}, {2})",
    "lop3": "look_up_bits({0}, {1}, {2}, {3})",
    "shf.l.wrap": "((u64){1} << 32 | {0}) << ({2} & 31) >> 32",
    "shf.r.wrap": "((u64){1} << 32 | {0}) >> ({2} & 31)",
    "shf.l.clamp": "((u64){1} << 32 | {0}) << ({2} > 32 ? 32 : {2}) >> 32",
    "shf.r.clamp": "((u64){1} << 32 | {0}) >> ({2} > 32 ? 32 : {2})",
}
_SUMS = {"add", "addc", "sub", "subc", "mul", "mad", "madc"}


def _wide(ptx_type):
    return f"{c_type(ptx_type)[0]}{2 * bits(ptx_type)}"


def arithmetic(instruction, symbols):
    if instruction.opcode in _SUMS:
        return _sum_or_product(instruction, symbols)
    kind = instruction.types[-1]
    target, *sources = instruction.operands
    template = _EXPRESSIONS.get(".".join([instruction.opcode, *instruction.modifiers]))
    if template is None or f"{{{len(sources) - 1}}}" not in template.replace("{amount}", "{1}"):
        raise instruction.unsupported()
    if kind == "pred":
        template = template.replace("~", "!")
    value = template.format(
        *(symbols.read(source, kind) for source in sources),
        amount=symbols.read(sources[-1], "u32"),
        wide=_wide(kind),
        bits=bits(kind),
        signed=int(kind[0] == "s"),
    )
    return symbols.write(target, kind, value)


def _sum_or_product(instruction, symbols):
    instruction.allow("lo", "hi", "wide", "cc")
    opcode, modifiers, kind = instruction.opcode, instruction.modifiers, instruction.types[-1]
    target, *sources = instruction.operands
    width, wide = bits(kind), _wide(kind)
    left, right = (symbols.read(source, kind) for source in sources[:2])
    if opcode.startswith("m"):
        left = f"({left} * {right})" if "lo" in modifiers else f"(({wide}){left} * {right})"
        left = f"({left} >> {width})" if "hi" in modifiers else left
        right = symbols.raw(sources[2]) if opcode != "mul" else "0"
    if "wide" in modifiers:
        return symbols.write(target, wide, f"{left} + {right}")
    sign = "-" if opcode.startswith("sub") else "+"
    total = f"(u{width}){left} {sign} (u{width}){right}"
    if opcode.endswith("c"):
        total += f" {sign} t->carry"
    if "cc" not in modifiers:
        return symbols.write(target, kind, total)
    keep_carry = f"u{2 * width} total = (u{2 * width}){total}; t->carry = total >> {width} & 1;"
    return keep_carry + symbols.write(target, kind, "total")


def move(instruction, symbols):
    """mov, which also packs registers into a wider one and unpacks them."""
    instruction.allow()
    kind = instruction.types[0]
    targets, sources = (elements(operand) for operand in instruction.operands)
    if kind == "pred":
        return symbols.write(targets[0], kind, f"{symbols.raw(sources[0])} != 0")
    width = bits(kind) // max(len(targets), len(sources))
    if len(targets) == 1:
        parts = [
            f"(u64){symbols.read(source, f'u{width}')} << {width * i}"
            if i
            else symbols.read(source, f"u{width}")
            for i, source in enumerate(sources)
        ]
        return symbols.write(targets[0], f"u{bits(kind)}", " | ".join(parts))
    return "".join(
        symbols.write(target, f"u{width}", f"{symbols.raw(sources[0])} >> {width * i}")
        for i, target in enumerate(targets)
    )


def select(instruction, symbols):
    instruction.allow()
    target, *sources = instruction.operands
    chosen, other, condition = (symbols.raw(source) for source in sources)
    kind = f"u{bits(instruction.types[0])}"
    return symbols.write(target, kind, f"{condition} ? {chosen} : {other}")

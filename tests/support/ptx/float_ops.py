"""C for floating-point instructions, comparisons and conversions.

The fast sine, cosine and logarithm are made as inexact as a GPU's may be. Other approximate
instructions give the C library's more accurate answer.
"""

from .parser import bits
from .symbols import c_type

# {f} is the C library's suffix for the precision.
_EXPRESSIONS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "fma": "__builtin_fma{f}(a, b, c)",
    "mad": "__builtin_fma{f}(a, b, c)",
    "neg": "-a",
    "abs": "__builtin_fabs{f}(a)",
    "min": "a < b || b != b ? a : b",
    "max": "a > b || b != b ? a : b",
    "copysign": "__builtin_copysign{f}(b, a)",
    "rcp": "1 / a",
    "sqrt": "__builtin_sqrt{f}(a)",
    "rsqrt": "1 / __builtin_sqrt(a)",
    "sin": "rough_wave(__builtin_sin(a), a)",
    "cos": "rough_wave(__builtin_cos(a), a)",
    "tanh": "__builtin_tanh{f}(a)",
    "lg2": "rough_log2(a)",
    "ex2": "__builtin_exp2{f}(a)",
}
_COMPARISONS = {
    "eq": "a == b", "ne": "a < b || a > b", "lt": "a < b", "le": "a <= b", "gt": "a > b",
    "ge": "a >= b", "lo": "a < b", "ls": "a <= b", "hi": "a > b", "hs": "a >= b",
    "equ": "!(a < b || a > b)", "neu": "a != b", "ltu": "!(a >= b)", "leu": "!(a > b)",
    "gtu": "!(a <= b)", "geu": "!(a < b)", "num": "a == a && b == b", "nan": "a != a || b != b",
}  # fmt: skip
_DIRECTED = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
# Flushing the inputs of these too would double the cost of most kernels.
_FLUSH_RESULT_ONLY = {"add", "sub", "mul", "fma"}


def _direction(instruction):
    return next((_DIRECTED[m] for m in instruction.modifiers if m in _DIRECTED), None)


def _flushed(instruction, kind, value):
    return f"flush({value})" if "ftz" in instruction.modifiers and kind == "f32" else value


def _sources(instruction, symbols):
    """Declares the sources as a, b and c."""
    kind = instruction.types[-1]
    values = [symbols.read(source, kind) for source in instruction.operands[1:]]
    if instruction.opcode not in _FLUSH_RESULT_ONLY:
        values = [_flushed(instruction, kind, value) for value in values]
    # volatile keeps the operation between the two changes of rounding mode.
    qualifier = "volatile " if _direction(instruction) else ""
    names = ", ".join(f"{name} = {value}" for name, value in zip("abc", values, strict=False))
    return f"{qualifier}{c_type(kind)} {names}; "


def _float_result(instruction, symbols, value):
    kind, prelude = instruction.types[0], ""
    if direction := _direction(instruction):
        prelude = f"fesetround({direction}); volatile {kind} r = {value}; "
        prelude, value = prelude + "fesetround(FE_TONEAREST); ", "r"
    if "sat" in instruction.modifiers:
        value = f"saturate({value})"
    value = _flushed(instruction, kind, value)
    return prelude + symbols.write(instruction.operands[0], kind, value)


def arithmetic(instruction, symbols):
    instruction.allow("rn", "ftz", "sat", "approx", "full", *_DIRECTED)
    three_way = instruction.opcode in ("min", "max") and len(instruction.operands) > 3
    if instruction.opcode not in _EXPRESSIONS or three_way:
        raise instruction.unsupported()
    value = _EXPRESSIONS[instruction.opcode].format(f="f" if instruction.types[0] == "f32" else "")
    return _sources(instruction, symbols) + _float_result(instruction, symbols, value)


def compare(instruction, symbols):
    instruction.allow("ftz", *_COMPARISONS)
    target = instruction.operands[0]
    if "|" in target:
        raise instruction.unsupported()
    test = _COMPARISONS[instruction.modifiers[0]]
    return _sources(instruction, symbols) + symbols.write(target, "pred", test)


def convert(instruction, symbols):
    instruction.allow("rn", "ftz", "sat", *_DIRECTED, *_TO_WHOLE)
    target, source = instruction.types
    value = "a"
    for modifier in set(instruction.modifiers) & _TO_WHOLE.keys():
        value = f"__builtin_{_TO_WHOLE[modifier]}(a)"
    if target[0] == "f":
        result = _float_result(instruction, symbols, f"({target}){value}")
    else:
        if source[0] == "f":
            sign = "signed" if target[0] == "s" else "unsigned"
            value = f"clamp_to_{sign}({value}, {bits(target)})"
        elif "sat" in instruction.modifiers:
            raise instruction.unsupported()
        result = symbols.write(instruction.operands[0], target, value)
    return _sources(instruction, symbols) + result

"""Gives each PTX name its place in C, and finds the registers that outlive a basic block."""

from .errors import UnsupportedPtx
from .parser import Variable, bits, literal

_WIDEST_ACCESS = 32  # bytes
_SPECIAL_REGISTERS = {
    "%laneid": "(t->id % WARP_SIZE)",
    "%warpid": "(t->id / WARP_SIZE)",
    "%lanemask_lt": "((1u << t->id % WARP_SIZE) - 1)",
    "%dynamic_smem_size": "launch.shared[0].size",
    "WARP_SZ": "WARP_SIZE",
} | {
    f"%{name}.{axis}": f"{array}[{i}]"
    for name, array in [
        ("tid", "t->index"),
        ("ntid", "launch.block"),
        ("ctaid", "block_index"),
        ("nctaid", "launch.grid"),
    ]
    for i, axis in enumerate("xyz")
}


def c_type(ptx_type):
    return "u8" if ptx_type == "pred" else ptx_type.replace("b", "u")


class Symbols:
    def __init__(self, module):
        self.register_bits = module.register_bits
        # The first is dynamic shared memory, sized at the launch.
        self.shared_variables = [Variable("dynamic", "shared", size=0, alignment=16)]
        self.global_variables = []
        self.local_bytes = 0
        self.call_parameters = {}  # name -> bytes
        self.kernel_parameters = {p.name: i for i, p in enumerate(module.kernel.parameters)}
        self.aliases = {}
        self.constants = dict(_SPECIAL_REGISTERS)
        for variable in module.variables:
            self._place(variable)
        # A register lives in the thread's frame only if some block reads it before writing it.
        self.persistent = set()
        self.begin_block()

    def _place(self, variable):
        name, size = variable.name, variable.size
        if variable.space == "shared":
            array = len(self.shared_variables) if size else 0
            self.constants[name] = f"SHARED_ADDRESS({array})"
            self.shared_variables[array : array + 1] = [variable]
        elif variable.space == "local":
            start = self.local_bytes + -self.local_bytes % _WIDEST_ACCESS
            start += variable.skew % _WIDEST_ACCESS
            self.constants[name], self.local_bytes = f"{start}ull", start + size
        elif variable.space != "param":
            self.constants[name] = f"launch.variables[{len(self.global_variables)}]"
            self.global_variables.append(variable)
        elif name not in self.kernel_parameters:
            self.call_parameters[name] = size

    def begin_block(self):
        self.written, self._defined, self._pending = set(), set(), set()

    def end_instruction(self, guarded):
        self.written |= self._pending
        if not guarded:
            self._defined |= self._pending
        self._pending = set()

    def raw(self, operand):
        """A C expression for the operand's bits."""
        if operand.startswith("!"):
            return f"!{self.raw(operand[1:])}"
        if operand in self.register_bits:
            if operand not in self._defined:
                self.persistent.add(operand)
            return operand
        if operand in self.constants:
            return self.constants[operand]
        if (number := literal(operand)) is not None:
            return f"{number:#x}ull"
        raise UnsupportedPtx(f"the runner does not know the operand {operand}")

    def read(self, operand, ptx_type):
        if ptx_type[0] == "f":
            return f"as_{ptx_type}({self.raw(operand)})"
        return f"(({c_type(ptx_type)}){self.raw(operand)})"

    def write(self, register, ptx_type, value):
        """A C statement that stores `value`, of the given type, in a register."""
        if register == "_":
            return ""
        self._pending.add(register)
        if ptx_type[0] == "f":
            return f"{register} = bits_of_f{bits(ptx_type)}({value});"
        return f"{register} = ({c_type(ptx_type)})({value});"

    def pointer_to(self, register):
        """Where the runtime leaves a result for a thread that waits."""
        if register in ("", "_"):
            return "0"
        self.persistent.add(register)
        return f"&{register}"

    def parameter(self, name):
        if name in self.kernel_parameters:
            return f"launch.arguments[{self.kernel_parameters[name]}]"
        if name not in self.call_parameters:
            raise UnsupportedPtx(f"the runner does not know the parameter {name}")
        return f"FRAME->{self.aliases.get(name, name)}"

"""Turns a PTX module into C: one small function for each basic block.

Small functions keep the C compiler's time linear in the kernel's size, and let the scheduler
stop a thread, or step a warp in lockstep, between any two blocks.
"""

from . import control_ops, float_ops, integer_ops, memory_ops
from .errors import UnsupportedPtx
from .flow import ranked_blocks
from .symbols import Symbols

_BY_OPCODE = {
    "mov": integer_ops.move,
    "selp": integer_ops.select,
    "setp": float_ops.compare,
    "cvt": float_ops.convert,
    "ld": memory_ops.load,
    "ldu": memory_ops.load,
    "st": memory_ops.store,
    "atom": memory_ops.atomic,
    "red": memory_ops.atomic,
    "cvta": memory_ops.convert_address,
    "bar": control_ops.barrier,
    "barrier": control_ops.barrier,
    "vote": control_ops.vote,
    "shfl": control_ops.shuffle,
}


class Translation:
    """`source` is the C; `blocks` and `symbols` say what a launch must provide for it."""

    def __init__(self, module):
        self.module = module
        self.symbols = Symbols(module)
        self.blocks, self._entries = ranked_blocks(module)
        # Which registers persist is known only after every block has been seen.
        bodies = [self._body(block) for block in self.blocks]
        functions = [self._function(b, *body) for b, body in zip(self.blocks, bodies, strict=True)]
        includes = ['#include "runtime.h"', '#include "arithmetic.h"']
        self.source = "\n".join([*includes, self._frame(), *functions, self._program()])

    def _body(self, block):
        self.symbols.begin_block()
        lines = []
        for instruction in block.instructions:
            guard = f"if ({self.symbols.raw(instruction.guard)}) " if instruction.guard else ""
            try:
                lines.append(f"{guard}{{ {self._statement(instruction, block)} }}")
            except UnsupportedPtx as error:
                raise instruction.unsupported() from error
            self.symbols.end_instruction(guarded=bool(guard))
        if block.following:
            lines.append(f"return {block.following.index};")
        elif not block.instructions:
            lines.append(self._return(block))
        return lines, self.symbols.written

    def _statement(self, instruction, block):
        match instruction.opcode:
            case "bra" | "brx":
                return control_ops.jump(instruction, self.symbols, block)
            case "call":
                return control_ops.call(instruction, self.symbols, block, self._entries)
            case "ret":
                return self._return(block)
            case "exit":
                return "t->state = EXITED; return 0;"
            case "trap":
                return f'fault(t, {instruction.line}, "trap");'
            case "membar" | "fence":
                return ""
            case opcode if opcode in _BY_OPCODE:
                return _BY_OPCODE[opcode](instruction, self.symbols)
        if not instruction.types:
            raise instruction.unsupported()
        operations = float_ops if instruction.types[-1][0] == "f" else integer_ops
        return operations.arithmetic(instruction, self.symbols)

    def _return(self, block):
        if block.function is self.module.kernel:
            return "t->state = EXITED; return 0;"
        return f"return FRAME->{control_ops.return_slot(self._entries[block.function.name])};"

    def _declaration(self, register):
        return f"u{self.symbols.register_bits[register]} {register};"

    def _function(self, block, lines, written):
        temporaries = [self._declaration(r) for r in sorted(written - self.symbols.persistent)]
        body = "\n    ".join([" ".join(temporaries), *lines])
        return f"static u32 block_{block.index}(Thread *t) {{\n    {body}\n}}"

    def _frame(self):
        registers = sorted(self.symbols.persistent)
        parameters = self.symbols.call_parameters.items()
        lines = [
            "typedef struct {",
            f"_Alignas(16) u8 local[{self.symbols.local_bytes}];",
            *(f"_Alignas(8) u8 {name}[{size}];" for name, size in parameters),
            *(f"u32 {control_ops.return_slot(entry)};" for entry in self._entries.values()),
            *(self._declaration(register) for register in registers),
            "} Frame;",
            "#define FRAME ((Frame *)t->frame)",
            *(f"#define {register} FRAME->{register}" for register in registers),
        ]
        return "\n".join(lines)

    def _program(self):
        rows = "".join(
            f"    {{block_{b.index}, {b.rank}, {b.repeat_rank}, "
            f"{b.instructions[0].line if b.instructions else 0}, {len(b.instructions)}}},\n"
            for b in self.blocks
        )
        entry = self._entries[self.module.kernel.name].index
        return (
            f"static const BasicBlock blocks[] = {{\n{rows}}};\n"
            f"const Program program = {{blocks, {entry}, sizeof(Frame), "
            f"{self.symbols.local_bytes}}};\n"
        )

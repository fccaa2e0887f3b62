"""Reads PTX text into functions, instructions and variables.

Names declared inside a function are made unique and valid in C, so later stages need no scopes.
"""

import itertools
import re
from dataclasses import dataclass, field

from .errors import UnsupportedPtx

ROUND_ADDRESS = 256  # bytes; the driver aligns allocations to this

_IGNORED = re.compile(r"//.*|^[ \t]*\.(?:loc|file|version|target|address_size)\s.*|\0", re.M)
_TOP_LEVEL = re.compile(
    r"\.(?P<kind>entry|func)\s+(?P<results>\([^)]*\))?\s*(?P<name>[\w$]+)\s*"
    r"(?P<parameters>\([^)]*\))?[^;{]*(?P<opening>[;{])"
    r"|\.(?:shared|global|const)\s[^;]*;"
)
_STATEMENT = re.compile(r"[{}]|[\w$]+:(?!:)|[@.\w][^;]*;")
_VARIABLE = re.compile(
    r"\.(?P<space>shared|global|const|local|param)\s+(?:\.align\s+(?P<alignment>\d+)\s+)?"
    r"\.[usbf](?P<bits>\d+)\s+"
    r"(?:\.(?:ptr|global|align\s+\d+)\s+)*(?P<name>[\w$]+)(?:\[(?P<length>\d*)\])?"
    r"(?:\s*=\s*\{?(?P<values>[^;}]*))?"
)
_INSTRUCTION = re.compile(r"(?:@(\S+) )?([\w.:]+) ?(.*)")
_OPERAND = re.compile(r"\s*(\{[^}]*\}|\([^)]*\)|[^,]+)")
_NAME = re.compile(r"[%$\w]+")
_TYPE = re.compile(r"pred|[usb](8|16|32|64)|f(32|64)")


@dataclass(frozen=True)
class Variable:
    name: str
    space: str
    size: int  # bytes; 0 for dynamic shared memory
    alignment: int
    initial: bytes = b""

    @property
    def skew(self):
        """Its distance from a round address: as bad a place as its alignment allows."""
        return self.alignment % ROUND_ADDRESS


@dataclass(frozen=True)
class Instruction:
    line: int
    text: str
    guard: str | None
    opcode: str
    types: tuple[str, ...]
    modifiers: tuple[str, ...]
    operands: tuple[str, ...]

    def unsupported(self):
        return UnsupportedPtx(f"PTX line {self.line}: the runner cannot execute `{self.text}`")

    def allow(self, *known):
        """Refuse other modifiers, since ignoring one could change the result."""
        if not set(self.modifiers) <= set(known):
            raise self.unsupported()


@dataclass
class Function:
    name: str
    results: list[Variable] = field(default_factory=list)
    parameters: list[Variable] = field(default_factory=list)
    instructions: list[Instruction] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)  # index of the next instruction
    jump_tables: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class Module:
    kernel: Function | None = None
    functions: dict[str, Function] = field(default_factory=dict)
    variables: list[Variable] = field(default_factory=list)
    register_bits: dict[str, int] = field(default_factory=dict)


def parse(ptx):
    """The module in `ptx`, which must hold exactly one kernel."""
    return _Parser(ptx).parse()


def bits(ptx_type):
    return 8 if ptx_type == "pred" else int(ptx_type[1:])


def elements(operand):
    """The members of `{a, b}` or `(a, b)`, or the operand alone."""
    return [part.strip() for part in operand.strip("{}()").split(",") if part.strip()]


def literal(text):
    """The bits of an integer or floating-point constant, or None for anything else."""
    if re.fullmatch(r"0[fd][0-9a-f]{8,16}", text, re.I):
        return int(text[2:], 16)
    if re.fullmatch(r"-?(0x[0-9a-f]+|\d+)U?", text, re.I):
        return int(text.rstrip("U"), 0) % 2**64
    return None


def _initial_bytes(values, width):
    numbers = [literal(value) for value in elements(values or "")]
    if None in numbers:
        raise UnsupportedPtx(f"the runner cannot initialise a variable with `{values}`")
    return b"".join(number.to_bytes(8, "little")[:width] for number in numbers)


class _Parser:
    def __init__(self, ptx):
        self.text = _IGNORED.sub("", ptx)
        self.position = 0
        self.line, self.line_start = 1, 0
        self.module = Module()
        self.serials = itertools.count()
        self.scopes = [{}]  # PTX name -> (prefix of the unique name, register bits or None)

    def parse(self):
        kernels = []
        while match := _TOP_LEVEL.search(self.text, self.position):
            self.position = match.end()
            if not match["kind"]:
                self._declare_variable(match[0])
            elif match["opening"] == "{":
                function = self._read_function(match)
                self.module.functions[function.name] = function
                if match["kind"] == "entry":
                    kernels.append(function)
        if len(kernels) != 1:
            raise UnsupportedPtx(f"expected one kernel in the PTX, found {len(kernels)}")
        self.module.kernel = kernels[0]
        return self.module

    def _read_function(self, header):
        function = Function(header["name"])
        self.scopes.append({})
        function.results = [self._declare_variable(x) for x in elements(header["results"] or "")]
        function.parameters = [
            self._declare_variable(x) for x in elements(header["parameters"] or "")
        ]
        while len(self.scopes) > 1:
            match = _STATEMENT.search(self.text, self.position)
            self.position = match.end()
            self.line += self.text.count("\n", self.line_start, match.start())
            self.line_start = match.start()
            self._read_statement(" ".join(match[0].rstrip(";").split()), function)
        return function

    def _read_statement(self, text, function):
        if text == "{":
            self.scopes.append({})
        elif text == "}":
            self.scopes.pop()
        elif text.endswith(":"):
            if text[:-1] in function.labels:
                raise UnsupportedPtx(f"PTX line {self.line}: the label {text} is used twice")
            function.labels[text[:-1]] = len(function.instructions)
        elif text.startswith(".branchtargets"):
            table, _ = function.labels.popitem()
            function.jump_tables[table] = elements(text.removeprefix(".branchtargets"))
        elif registers := re.match(r"\.reg ?\.(\w+) (.*)", text):
            for name in elements(registers[2]):
                self._declare(re.sub(r"<\d+>", "<>", name), bits(registers[1]))
        elif not text.startswith("."):
            function.instructions.append(self._read_instruction(text))
        elif not text.startswith(".pragma"):
            self._declare_variable(text)

    def _read_instruction(self, text):
        guard, mnemonic, operands = _INSTRUCTION.match(text).groups()
        opcode, *suffixes = mnemonic.split(".")
        return Instruction(
            line=self.line,
            text=text,
            guard=guard and self._rename(guard),
            opcode=opcode,
            types=tuple(suffix for suffix in suffixes if _TYPE.fullmatch(suffix)),
            modifiers=tuple(suffix for suffix in suffixes if not _TYPE.fullmatch(suffix)),
            operands=tuple(self._rename(x.strip()) for x in _OPERAND.findall(operands)),
        )

    def _declare(self, name, register_bits=None):
        self.scopes[-1][name] = (f"v{next(self.serials)}_", register_bits)

    def _declare_variable(self, text):
        match = _VARIABLE.match(text)
        if not match:
            raise UnsupportedPtx(f"the runner cannot read the declaration `{text}`")
        self._declare(match["name"])
        width = int(match["bits"]) // 8
        length = 1 if match["length"] is None else int(match["length"] or 0)
        initial = _initial_bytes(match["values"], width)
        size = max(width * length, len(initial))
        alignment = int(match["alignment"] or width)
        variable = Variable(self._rename(match["name"]), match["space"], size, alignment, initial)
        self.module.variables.append(variable)
        return variable

    def _rename(self, operand):
        return _NAME.sub(lambda match: self._unique_name(match[0]), operand)

    def _unique_name(self, name):
        family = re.sub(r"\d+$", "<>", name)
        for scope in reversed(self.scopes):
            if declaration := scope.get(name) or scope.get(family):
                prefix, register_bits = declaration
                unique = prefix + re.sub(r"\W", "", name)[-24:]
                if register_bits:
                    self.module.register_bits[unique] = register_bits
                return unique
        return name

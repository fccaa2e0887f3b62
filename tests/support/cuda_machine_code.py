"""Reads a kernel's machine code with NVIDIA's disassembler."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import metadata

# Such as `LDS.64 R2, [UR16+0x3654]`. S stands for shared memory, and L for local.
_ACCESS = re.compile(
    r"\b(?:LD|ST|ATOM)(?P<space>[SL])(?P<modifiers>[.\w]*) [^;\[]*\[(?P<address>.*?)\]"
)
_BITS = re.compile(r"\.[US]?(8|16|64|128)\b")
_OFFSET = re.compile(r"-?0x[0-9a-f]+")


@dataclass(frozen=True)
class Access:
    text: str
    space: str  # "shared" or "local"
    size: int  # bytes
    offset: int  # the constant part of its address

    @property
    def is_misaligned(self):
        """Takes the registers in the address to be aligned, which the PTX runner checks."""
        return self.offset % self.size != 0


def disassemble(cubin):
    files = metadata.files("nvidia-cuda-nvdisasm")
    program = next(file.locate() for file in files if file.name == "nvdisasm")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        return subprocess.check_output([program, "--print-code", file.name], text=True)


def accesses(machine_code):
    """Every load, store and atomic operation on shared or local memory."""
    found = []
    for match in _ACCESS.finditer(machine_code):
        bits, offset = _BITS.search(match["modifiers"]), _OFFSET.search(match["address"])
        space = "shared" if match["space"] == "S" else "local"
        size = int(bits[1]) // 8 if bits else 4
        found.append(Access(match[0], space, size, int(offset[0], 16) if offset else 0))
    return found

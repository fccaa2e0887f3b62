"""Compiles a kernel to machine code for real GPUs, with no driver, and reports what it uses."""

import re
from dataclasses import dataclass, field

from .cuda_emulator import emulated_gpu

_WARP_SIZE = 32
_REGISTERS_PER_QUARTER = 16384  # a multiprocessor has four schedulers, each with its own
_REGISTER_UNIT = 256  # a warp is given registers in multiples of this


@dataclass(frozen=True)
class Multiprocessor:
    warps: int
    blocks: int
    shared_bytes: int
    shared_unit: int
    reserved_shared_bytes: int  # taken by the system for each block


# From cuda_occupancy.h in the CUDA toolkit and the programming guide's technical specifications.
MULTIPROCESSORS = {
    75: Multiprocessor(32, 16, 64 * 1024, 256, 0),
    80: Multiprocessor(64, 32, 164 * 1024, 128, 1024),
    89: Multiprocessor(48, 24, 100 * 1024, 128, 1024),
    90: Multiprocessor(64, 32, 228 * 1024, 128, 1024),
    100: Multiprocessor(64, 32, 228 * 1024, 128, 1024),
    120: Multiprocessor(48, 24, 100 * 1024, 128, 1024),
}
ARCHITECTURES = tuple(MULTIPROCESSORS)


@dataclass(frozen=True)
class CompiledKernel:
    architecture: int
    registers: int  # for each thread
    spill_bytes: int  # stores and loads, in the kernel and the functions it calls
    stack_bytes: int
    shared_bytes: int  # static
    cubin: bytes = field(repr=False)
    _code: bytes | str = field(repr=False)  # for link-time optimisation, or else PTX
    _max_registers: int | None = field(repr=False)

    @property
    def ptx(self):
        """The PTX after any link-time optimisation, which costs another link."""
        if isinstance(self._code, str):
            return self._code
        linker = _linker(self._code, self.architecture, self._max_registers, ptx=True)
        return bytes(linker.link("ptx").code).decode().rstrip("\0")

    def occupancy(self, block_size, dynamic_shared_bytes=0):
        shared_bytes = self.shared_bytes + dynamic_shared_bytes
        return occupancy(self.architecture, block_size, self.registers, shared_bytes)


def occupancy(architecture, block_size, registers, shared_bytes):
    """The share of a multiprocessor's warps that can be resident, from 0 to 1."""
    limits = MULTIPROCESSORS[architecture]
    warps = _round_up(block_size, _WARP_SIZE) // _WARP_SIZE
    warp_registers = _round_up(max(registers, 1) * _WARP_SIZE, _REGISTER_UNIT)
    block_shared = _round_up(shared_bytes + limits.reserved_shared_bytes, limits.shared_unit)
    blocks = min(
        limits.blocks,
        limits.warps // warps,
        4 * (_REGISTERS_PER_QUARTER // warp_registers) // warps,
        limits.shared_bytes // max(block_shared, 1),
    )
    return blocks * warps / limits.warps


def compile_kernel(kernel, argument_types, architectures=ARCHITECTURES, max_registers=None):
    """A CompiledKernel of a `cuda.jit` kernel for each architecture, by its number (89 for sm_89).

    Each goes through NVIDIA's compiler by itself, as on that GPU. Code that is made for an older
    GPU and only linked for a newer one comes out differently, and hides the newer one's faults.
    """
    with emulated_gpu():
        library = kernel.compile(tuple(argument_types)).library
    max_registers = max_registers or kernel.targetoptions.get("max_registers")
    code_for = library.get_ltoir if library._lto else library.get_asm_str
    return {
        number: _link(code_for(_target(number)), number, max_registers) for number in architectures
    }


def _target(architecture):
    """From sm_90 on, numba asks for the features of that very architecture, as in sm_90a."""
    return *divmod(architecture, 10), "a" if architecture >= 90 else ""


def _round_up(value, unit):
    return -(-value // unit) * unit


def _linker(code, architecture, max_registers, **extra):
    from cuda.core import Linker, LinkerOptions, ObjectCode

    is_ptx = isinstance(code, str)
    options = LinkerOptions(
        arch="sm_{}{}{}".format(*_target(architecture)),
        link_time_optimization=None if is_ptx else True,
        max_register_count=max_registers,
        no_cache=True,  # a cached link prints no figures
        **extra,
    )
    linked = ObjectCode.from_ptx(code.encode()) if is_ptx else ObjectCode.from_ltoir(code)
    return Linker(linked, options=options)


def _link(code, architecture, max_registers):
    linker = _linker(code, architecture, max_registers, ptxas_options=["-v"], verbose=True)
    cubin = bytes(linker.link("cubin").code)
    log = linker.get_info_log()

    def figures(pattern):
        found = [int(number) for number in re.findall(pattern, log)]
        if not found:
            raise RuntimeError(f"no `{pattern}` in the linker's log:\n{log}")
        return found

    shared_bytes = max(map(int, re.findall(r"(\d+) bytes smem", log)), default=0)
    if isinstance(code, str) and architecture == 90:  # only there does the log count the system's
        shared_bytes -= MULTIPROCESSORS[architecture].reserved_shared_bytes
    return CompiledKernel(
        architecture=architecture,
        registers=max(figures(r"[Uu]sed (\d+) registers")),
        spill_bytes=sum(figures(r"(\d+) bytes spill")),
        stack_bytes=max(figures(r"(\d+) (?:bytes )?stack")),
        shared_bytes=shared_bytes,
        cubin=cubin,
        _code=code,
        _max_registers=max_registers,
    )

"""Runs PTX on the CPU, checking for races and counting instructions.

parser -> flow (basic blocks) -> translator (C) -> build (library) -> kernel (launches).
"""

from .counts import Counts, Traffic
from .errors import KernelFault, UnsupportedPtx
from .kernel import ORDERS, Kernel, Settings

__all__ = ["ORDERS", "Counts", "Kernel", "KernelFault", "Settings", "Traffic", "UnsupportedPtx"]

"""Ensemble simulation of an active body that drifts through a gas of hard disks."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from gpusim._cuda_environment import find_system_toolkit, let_cupy_import
from gpusim.errors import GpusimError, InputError

if TYPE_CHECKING:
    from gpusim import paper, plot, theory
    from gpusim.analysis import summarize
    from gpusim.calibration import calibrate
    from gpusim.convergence import converge
    from gpusim.exchange import export, merge
    from gpusim.replay import trajectory
    from gpusim.runner import run
    from gpusim.scan import Scan
    from gpusim.splitting import reversals
    from gpusim.store import open

find_system_toolkit()
let_cupy_import()

__version__ = version("gpusim")
__all__ = [
    "GpusimError",
    "InputError",
    "Scan",
    "calibrate",
    "converge",
    "export",
    "merge",
    "open",
    "paper",
    "plot",
    "reversals",
    "run",
    "summarize",
    "theory",
    "trajectory",
]

# Imported on first use: numba, xarray and matplotlib each take about a second.
_HOMES = {
    "Scan": "scan",
    "calibrate": "calibration",
    "converge": "convergence",
    "export": "exchange",
    "merge": "exchange",
    "open": "store",
    "reversals": "splitting",
    "run": "runner",
    "summarize": "analysis",
    "trajectory": "replay",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gpusim.{_HOMES[name]}"), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"gpusim.{name}"):
        return import_module(f"gpusim.{name}")
    raise AttributeError(f"module 'gpusim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""A child process for test_processors.py: MODE FILE, with NUMBA_CPU_NAME set."""

import pkgutil
import sys
from contextlib import suppress
from importlib import import_module

import numpy as np
from llvmlite import binding
from numba.core.registry import CPUDispatcher

import gpusim
from gpusim.backends import construct
from gpusim.backends.diagnosis import HOST_TRIALS
from gpusim.backends.trials import TRIALS, run_trial
from gpusim.kernels import cpu

# It needs splitting, which has kernels of its own.
REVERSING = gpusim.Scan(model="ideal", kind="rh", mass=20, gamma_hat=-0.1, target_error=0.25)


def final_velocities(backend):
    trials = HOST_TRIALS["cpu"].values()
    return np.array([run_trial(backend, TRIALS[name]).velocity[:, -1] for name in trials])


def kernels():
    for each in pkgutil.iter_modules(cpu.__path__, f"{cpu.__name__}."):
        module = import_module(each.name)
        for name, value in list(vars(module).items()):
            if isinstance(value, CPUDispatcher) and value.py_func.__module__ == each.name:
                yield module, name, value


class CompiledError(Exception):
    """Ends a trial, which would otherwise wait for ever for its replicas to advance."""


def compile_without_running(backend):
    for _, name, kernel in kernels():

        def compile_only(*arguments, name=name, kernel=kernel):
            kernel._compile_for_args(*arguments)
            if name.endswith("advance"):
                raise CompiledError

        # Also where it was imported by name.
        for module in [each for key, each in sys.modules.items() if key.startswith("gpusim")]:
            if vars(module).get(name) is kernel:
                setattr(module, name, compile_only)
    for name in HOST_TRIALS["cpu"].values():
        with suppress(CompiledError):
            run_trial(backend, TRIALS[name])


def assembly(kernel, triple=None):
    signature = kernel.signatures[0]
    if triple is None:
        return kernel.inspect_asm(signature)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(triple).create_target_machine(opt=2)
    module = binding.parse_assembly(kernel.inspect_llvm(signature))
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine.emit_assembly(module)


if __name__ == "__main__":
    mode, path = sys.argv[1:]
    found = {f"{module.__name__}.{name}": kernel for module, name, kernel in kernels()}
    backend, results = construct("cpu", 1), {}
    if mode == "compile":
        compile_without_running(backend)
    else:
        results["velocities"] = final_velocities(backend)
        gpusim.reversals(REVERSING, 1, backend="cpu", threads=1, progress=False)
    if mode != "run":
        triple = "aarch64-unknown-linux-gnu" if mode == "aarch64" else None
        compiled = {name: kernel for name, kernel in found.items() if kernel.signatures}
        results |= {name: assembly(kernel, triple) for name, kernel in compiled.items()}
    np.savez(path, **results)

"""Running a scan into a store: on this machine, on several GPUs or on a Dask cluster.

The runner's words, from the smallest unit of work up. `store/_layout.py` has piece, block and
checkpoint.
    call        One `advance` of a backend, of about a second. Work is saved only between two.
    assignment  A piece of replicas, and the step to bring it to.
    batch       Assignments that a backend holds together, and that share their calls.
    job         Batches that a worker is given at once. When they are done, or when its time is up,
                it returns the pieces as they are.
    stage       With a target error, the replicas that are run before the errors are next checked.
                The progress line calls it a round.
    family      Grid points whose steps cost about the same, and so share their measured speed.
    worker      A process with a backend. It has two jobs at once, so that one's copying overlaps
                the other's computing.

The modules, in the order in which a run uses them
    _run          checks the arguments, starts the workers and claims the store.
    _target       decides how many replicas each grid point needs.
    _coordinator  hands out jobs (`_jobs`) and saves what comes back.
    _queue        chooses the replicas for the next batch.
    _workers      says what workers must do, and has the one in this process. `_devices` has a
                  process for each GPU, and `_cluster` has Dask's workers.
    _engine       performs a job, on the worker.

`_advice` has a run's hints and warnings, and `_estimate` is the dry run. How the work is cut up
never changes a bit of the result.
"""

from gpusim.runner._devices import Devices
from gpusim.runner._estimate import Estimate, dry_run, estimate
from gpusim.runner._run import check_backend, run, run_with_clocks

# All but run, dry_run and Estimate are for the other packages, and may change.
__all__ = ["Devices", "Estimate", "check_backend", "dry_run", "estimate", "run", "run_with_clocks"]

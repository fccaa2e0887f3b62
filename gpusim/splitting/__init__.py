"""Run times of a body that rarely reverses, from a weighted ensemble that is split along v.

A forward *run* lasts from when v reaches +threshold until it reaches -threshold, and a backward run
is the opposite. docs/reversals.md has the method. Its words, with the weighted-ensemble
literature's in brackets:

    copy     the body with its whole gas, with a weight and random numbers of its own (walker)
    round    a short advance of all the copies, which are then split and merged (iteration)
    level    an interval of v, in which the copies are split and merged (bin)
    home     the peak of P(v) that a population of copies starts from (source). Weight that
             arrives at the other peak (sink) is recycled to there.
    repeat   an independent ensemble. The errors come from the scatter of the repeats (replicate).

A *plain run* is an ordinary simulation, with no splitting.

A grid point goes through `_peak_survey`, and then through rounds of an `_ensemble` until
`_measurement` finds the error small enough. `_stepper` and `_copies` take the copies to the
backend, `_scheduler` lets grid points share the rounds, and `_folder` saves them.
"""

from gpusim.splitting._caveats import UNFINISHED
from gpusim.splitting._reversals import reversals, saved_reversals

# All but reversals are for the other packages, and may change.
__all__ = ["UNFINISHED", "reversals", "saved_reversals"]

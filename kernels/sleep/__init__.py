"""Point particles that sleep while far from the body, written once for the CPU and the GPU.

A particle on *level* k sleeps until the step count is next a multiple of 2^k. Level 0 is awake. A
grid point uses no level below its `shallowest_level`, so time passes in *windows* of that level's
length. At the start of each:

1. The sleepers that are due jump over the steps that they have slept, and join the awake particles.
2. Each of those goes to the deepest of the levels just emptied that is safe for it.
3. The rest stay awake. Only they are stepped, kicked and tested for hits.

Each level has a *range*, in which the body is expected to stay. A body that is about to leave a
range ends the window at once, and that level and all shallower ones are due.

What stays true: a sleeper's mean path is clear of every place that the body can reach within its
level's range, by the margin that `backends.schemes.sleeping_points` sets. No window depends on
where a call ends or a sample is taken.

`replica` is the time loop, `waking` starts a window, and `hits` takes a step's hits. `propagator`
has the law of a sleep, and `particles` lays out the particles and their random numbers.
"""

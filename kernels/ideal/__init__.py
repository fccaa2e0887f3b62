"""The ideal reservoir, sampled hit by hit, written once for the CPU and the GPU.

There are no disks to follow: each hit comes from a fresh one, drawn from a Maxwellian gas. The rate
of hits changes with the body's velocity, so they are sampled by *thinning*. *Proposals* come at a
higher, constant rate, and each is accepted with the chance (true rate) / (proposal rate).

- `records` has the units. Time is counted in *ticks*.
- `flows` moves the body under its drive between proposals.
- `hits` draws the proposals, and accepts or rejects them.
- `replica` is the time loop.

An edge's *lever* is its speed along its normal, over the body's velocity: n_x for a slider. A
*step* is only a time after which a run may stop, and causes no error. See docs/ideal-reservoir.md.
"""

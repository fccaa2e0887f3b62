"""The compiled code: the physics, written once, and the CPU's and the GPU's loops around it.

To check the physics, read `records` for the units, and then:

- `physics`: the thermostat, the drives, the collisions of disks, and the random numbers.
- `bodies`: when a disk hits the body, and what that does to both.
- `flight`: how the collisions within one step are taken in order.
- `sleep` and `ideal`: the whole time loops for point particles and for the ideal reservoir.
- `formula`: a force that has no closed form.
- `control`, `fields` and `rounds`: measurements, which change no trajectory.

`cpu` and `cuda` have each device's own loops. These words are used throughout:

- `point` is the record of a grid point's constants, and `system` bundles it with the body's edges
  and the options. `own` is either of them as it is in one reservoir.
- `replica` is the record of one independent run: the body's state, the sums and the step.
- A *step* is half the drive, the thermostat's *kick*, a straight *flight* with its collisions, and
  the other half of the drive.
- A *hit* is a collision of a disk with the body.
- A replica is *halted* by setting its `status`, and then never goes on.

The code looks odd in two ways. Each literal and each 32-bit result is wrapped, as in `float32(2)`
and `uint32(i + 1)`, or numba would widen it to 64 bits. And conditions are often joined with `&`
and `|`, which need no branch. See "Traps in writing for both devices" in docs/architecture.md.
"""

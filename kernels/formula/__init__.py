"""A force with no closed form, run as a small program so that it needs no compiling.

`gpusim.formula` makes the program from a user's text. Here:

- `rows` lays the *program* out, and `machine` runs it, to give the body's acceleration.
- `substeps` integrates that. A *substep* is one Runge-Kutta step, as long as the force allows.
  Its length is a whole number of *ticks*, each about a billionth of a step.
- `among_disks` fits the drive between the flights of a step among disks.

A *jump* is a velocity at which the force is discontinuous, as dry friction is at 0. It can hold the
body. A *feature* is the argument of a function that can change the force abruptly, such as the t -
5 in sign(t - 5). A substep *resolves* it if the argument moves too little to hide anything.
"""

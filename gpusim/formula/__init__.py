"""Formulas: from a user's text to a force, and from that to a kernel's instructions.

A formula such as "-a*sign(v) + b*sin(w*t)" goes this way:

1. `parser` splits the text into words and builds a tree. The text is never run as Python.
2. `expression` defines that tree, puts in the numbers of one grid point, and evaluates it.
3. `force` wraps the tree as a `Force`, which the host can call with arrays of v, x and t.
4. `overflow` rewrites the tree, so that exponentials which cancel do not overflow first.
5. `instructions` turns it into instructions for a small stack machine.
6. `backends.schemes.programs` converts those to a kernel's units, as the rows of a *program*.
   `kernels.formula` interprets the rows, so a new formula needs no compiling.

The other modules find out about a force, for the default step, the analysis and the store:

- `features`: where it can change abruptly, so that no pulse or barrier is stepped over.
- `survey`: its walls, waves and jumps, over the places and times that the body is likely to see.
- `periods`: its periods in time.
- `algebra`: whether two formulas are spellings of one force.

docs/numerics.md gives the method, under "Formulas".
"""

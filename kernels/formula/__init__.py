"""A force with no closed flow, run as a small program so that it needs no compiling."""

"""What `gpusim.plot` and `gpusim.paper` both draw with: labels, style, units and theory curves."""

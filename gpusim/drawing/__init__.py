"""What `gpusim.plot` and `gpusim.paper` both draw with: labels, styles, axes and theory curves."""

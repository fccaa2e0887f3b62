"""The ideal reservoir, sampled hit by hit, written once for the CPU and the GPU."""

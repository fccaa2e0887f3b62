"""The flight of hard disks through one step, written once for the CPU and the GPU."""

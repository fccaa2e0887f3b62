"""The CUDA loops around the shared physics. Each scheme's module offers a `plan`."""

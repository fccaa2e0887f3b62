"""The two ways in which running PTX can fail."""


class KernelFault(AssertionError):
    """The kernel did something that is an error, or undefined, on a GPU."""


class UnsupportedPtx(NotImplementedError):
    """The PTX uses something that the runner does not model."""

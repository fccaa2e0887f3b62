"""The two kinds of failure that gpusim reports without a traceback."""


class GpusimError(Exception):
    """A failure whose message names the cause and the remedy. Exit status 1."""


class InputError(GpusimError, ValueError):
    """A scan, option or path that cannot be used. Nothing was changed. Exit status 2."""


NEEDS_WSL = (
    "gpusim needs the file locks and signals of Linux or macOS. On Windows, install and run it "
    "inside WSL (`wsl --install`), which can also use the GPU."
)

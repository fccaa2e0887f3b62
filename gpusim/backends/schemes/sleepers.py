"""The former place of `last_seen`."""

from gpusim.backends.schemes.sleeping_points import last_seen

__all__ = ["last_seen"]

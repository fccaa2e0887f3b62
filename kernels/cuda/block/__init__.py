"""The kernel for a large gas: a block of threads for each replica, which searches in every step."""

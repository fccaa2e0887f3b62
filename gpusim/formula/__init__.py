"""Formulas: from a user's text to a force, its features and the kernels' instructions."""

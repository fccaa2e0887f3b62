"""The CPU loops around the shared physics."""

"""The engines that advance replicas."""

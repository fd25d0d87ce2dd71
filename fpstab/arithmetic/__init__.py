"""Formats, rounding, the engines that compute in them, and the reference."""

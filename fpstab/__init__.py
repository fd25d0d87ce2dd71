"""Floating-point error analysis of sketched GMRES, with a precision for every step."""

__version__ = "0.1.0"

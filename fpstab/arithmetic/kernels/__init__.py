"""Compiled loops, each written once for every rounder.

A kernel's first argument is a rounder (see `operations`), whose type selects the compiled code
and whose fields give the format, so a new format compiles nothing. `at` numbers the operations
for stochastic rounding. Kernels return the overflow and underflow flags that they raised.
"""

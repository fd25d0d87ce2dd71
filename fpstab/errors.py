"""The error for bad input, and the checks that every layer shares."""

import difflib
import numbers
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """An argument, option or file that fpstab cannot use. The message names the cause."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Build the error for a name that is not one of `valid`, with the nearest that is."""
    names = list(valid)
    by_lowercase = {entry.lower(): entry for entry in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1, cutoff=0.5)
    if begun := [entry for entry in by_lowercase if entry.startswith(f"{name}-".lower())]:
        nearest = begun[:1]  # fp8 is nearer to fp8-e4m3 than to fp64
    hint = f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def choice(kind: str, name: object, valid: Collection[str]) -> str:
    """Return `name` in lower case if it is one of `valid`."""
    if isinstance(name, str) and name.strip().lower() in valid:
        return name.strip().lower()
    raise unknown(kind, name, valid)


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        kind = "the float " * isinstance(value, float)
        raise InputError(f"{name} must be a whole number of at least {least}, not {kind}{value!r}")
    return int(value)


def real_number(name: str, value: object) -> float:
    """Return `value` as a float if it is a finite number that is not negative."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 <= number < float("inf"):
            return number
    raise InputError(f"{name} must be a finite number that is not negative, not {value!r}")


def switch(name: str, value: object) -> bool:
    """Return `value` as a bool if it is one; the string "no" would otherwise count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)

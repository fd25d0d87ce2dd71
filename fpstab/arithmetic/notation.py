"""Precisions written as strings, such as "fp16:recursive:acc=fp32"."""

from collections.abc import Collection
from typing import Any

from fpstab.arithmetic.kernels.general import MODES
from fpstab.arithmetic.kernels.sums import ORDERS
from fpstab.errors import InputError, choice, unknown

_WORDS: dict[str, tuple[str, Any]] = {
    **{mode: ("rounding", mode) for mode in MODES},
    **{order: ("summation", order) for order in ORDERS},
    "fma": ("fma", True),
    "nosubnormals": ("subnormals", False),
    "unlimited": ("limit_range", False),
    "pychop": ("engine", "pychop"),
}


def parse_precision(text: str, names: Collection[str]) -> dict[str, Any]:
    """Turn a string into the format and some of the other arguments, whose `names` are given."""
    format, *words = (word.strip() for word in text.split(":"))
    arguments: dict[str, Any] = {"format": format}
    for word in words:
        name, value = _parse_word(word.lower(), names)
        if arguments.setdefault(name, value) != value:
            raise InputError(f"precision {text!r} sets {name} twice")
    return arguments


def _parse_word(word: str, names: Collection[str]) -> tuple[str, Any]:
    if word in _WORDS:
        return _WORDS[word]
    key, equals, text = (part.strip() for part in word.partition("="))
    if not equals:
        raise unknown("precision option", word, [*_WORDS, "acc=<format>", "seed=<number>"])
    key = choice("precision option", key, ["acc", *names])
    value = int(text) if text.isdecimal() else {"true": True, "false": False}.get(text, text)
    return "accumulator" if key == "acc" else key, value

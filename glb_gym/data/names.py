"""Names that carry options in brackets, such as `world(split=train)` and `mpc(horizon=12)`."""

import ast
import re
from typing import Any

from glb_gym.errors import InputError


def parse_name(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name(key=value, ...)`. Values are Python literals, or else plain text.

    A backslash stays as it is typed, even in quotes, so that Windows paths work.

    >>> parse_name("world(split=train, seed=2)")
    ('world', {'split': 'train', 'seed': 2})
    """
    match = re.fullmatch(r"(.*?[\w-]) *\(((?:\s*\w+\s*=.*)?)\)", text.strip())
    if not match:
        return text.strip(), {}
    options: dict[str, Any] = {}
    for item in split_list(match[2]):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"In {text!r}, write the setting {item!r} as name=value.")
        if key in options:
            raise InputError(f"{text!r} sets {key} twice. Keep one.")
        try:
            options[key] = ast.literal_eval(value.replace("\\", "\\\\"))
        except (ValueError, SyntaxError):
            options[key] = {"true": True, "false": False}.get(value, value)
    return match[1], options


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside brackets.

    >>> split_list("mpc(horizon=12, error=0.2), eglb")
    ['mpc(horizon=12, error=0.2)', 'eglb']
    """
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items if item.strip()]

"""From a fleet file's bytes to its checked tables, with errors in the file's own terms."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from glb_gym.data.fleets.schema import MAX_ENTRIES, VERSION, Fleet
from glb_gym.errors import FormatError, InputError, ScenarioError
from glb_gym.model.text import printable

MAX_BYTES = 10 * 2**20
_SHOWN_FAULTS = 5

_WANTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "a text in quotes",
    "string_too_short": "a text that is not empty",
    "list_type": "a list in [square brackets]",
    "too_short": "at least one entry",
    "too_long": f"at most {MAX_ENTRIES:,} entries",
    "dict_type": "a table with a name for each entry, such as [sites.Paris]",
    "model_type": "a table of keys and values",
}
_SYNTAX_HINTS = {
    "\u00a0": "Replace the no-break space with a plain one.",
    "[“”„‘’]": 'Use straight quotes (").',
    r'".*\\': "Write paths with /, or between 'single quotes'.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point and no thousands mark.",
    r"^\s*\[[^\"']*[^\x00-\x7f]|^\s*\[[^\"']*\w \w": 'Quote the name: [sites."São Paulo"].',
    r"=\s*\d+[-/.]\d+[-/.]\d": "Write a time as 2024-03-01 or 2024-03-01T18:00:00Z.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def read_document(path: Path) -> Fleet:
    """Return the checked content of a fleet file."""
    tables = _parse(path, _text(path))
    version = tables.get("version")
    if type(version) is int and version > VERSION:
        raise FormatError(
            f"{path} is a fleet file of version {version}, and this glb-gym reads up to version "
            f"{VERSION}. Upgrade glb-gym."
        )
    if type(version) is not int or version < 1:
        raise FormatError(
            f"{path} is not a fleet file, or is cut short: it must begin with version = {VERSION}. "
            "For an example, run: glb-gym data init"
        )
    try:
        return Fleet.model_validate(tables)
    except ValidationError as error:
        faults = [_describe(path, fault) for fault in error.errors()]
    if len(faults) > _SHOWN_FAULTS:
        faults[_SHOWN_FAULTS:] = [f"There are {len(faults)} such faults in all."]
    raise ScenarioError("\n".join(faults))


def key_path(*keys: str | int) -> str:
    """Spell a place in the file as TOML does, such as sites."São Paulo".price."""
    text = ""
    for key in keys:
        if isinstance(key, int):
            text += f" (entry {key + 1})"
        else:
            bare = re.fullmatch(r"[A-Za-z0-9_-]+", key)
            text += f".{key if bare else json.dumps(key, ensure_ascii=False)}"
    return printable(text.removeprefix("."))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place in front of the message of any input error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(
            f"Cannot read the fleet file {path}: {getattr(error, 'strerror', error)}. Check the "
            "path, or write an example with: glb-gym data init"
        ) from None
    if len(content) > MAX_BYTES:
        raise FormatError(f"{path} is too large for a fleet file. Give the TOML file, not a trace.")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub("\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise FormatError(
            f"{path}, line {line}: this is not UTF-8 text, or is cut short. Save the file as UTF-8."
        ) from None


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = str(error)
    place = re.search(r" \(at line (\d+), column \d+\)", reason)
    if not place:
        raise FormatError(f"{path} is not valid TOML: {reason}. Is it cut short?")
    lines, number = text.split("\n"), int(place[1])
    line = lines[number - 1].strip()[:200]
    hints = (hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, line))
    hint = next(hints, "Mend the line.")
    if reason.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        hint = "Give each key and table once."
    elif number == len(lines):
        hint += " Or is the file cut short?"
    raise FormatError(
        f"{path}, line {number}, is not valid TOML: {reason[: place.start()]}. {hint}\n"
        f"    {printable(line)}"
    )


def _describe(path: Path, fault: ErrorDetails) -> str:
    keys = fault["loc"]
    if fault["type"] == "missing":
        keys, problem = (
            keys[:-1],
            f"{keys[-1]} is missing. Add it, or see if the file is cut short.",
        )
    elif fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    else:
        wanted = _WANTED.get(fault["type"]) or fault["msg"].replace("Input should be", "a number")
        problem = f"Give {wanted}, not {fault['input']!r:.60}."
    return ": ".join(filter(None, [str(path), key_path(*keys), problem]))

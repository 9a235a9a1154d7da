"""Versioned TOML files (fleets, recipes, suites), with errors in the file's own terms."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from glb_gym.errors import FormatError, InputError, unknown
from glb_gym.model.text import printable

Tables = TypeVar("Tables", bound=BaseModel)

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
    "dict_type": "a table, such as { name = value } or [heading.name]",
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


class Table(BaseModel):
    """A TOML table that refuses unknown keys and converts no types."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @classmethod
    def expand(cls, table: Any) -> Any:
        """Return a table that may be written in short, as the fields expect it."""
        return table

    @classmethod
    def refuse_key(cls, key: str) -> str:
        """Word the message for an unknown key."""
        return unknown("key", key, cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        table = cls.expand(table)
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(cls.refuse_key(key))
        return table


def read_tables(
    path: Path, kind: str, version: int, advice: str = "", error: type[InputError] = InputError
) -> dict[str, Any]:
    """Return the tables of a `kind` of file of at most this version.

    `advice` says where to find an example, and `error` is raised if the file cannot be opened.
    """
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as cause:
        reason = getattr(cause, "strerror", cause)
        raise error(f"Cannot read the {kind} {path}: {reason}. Check the path.{advice}") from None
    if len(content) > MAX_BYTES:
        raise FormatError(f"{path} is too large for a {kind}. Give the TOML file, not a trace.")
    tables = _parse(path, _text(path, content))
    found = tables.get("version")
    if type(found) is not int or found < 1:
        raise FormatError(
            f"{path} is not a {kind}, or is cut short: it must begin with "
            f"version = {version}.{advice}"
        )
    if found > version:
        raise FormatError(
            f"{path} is a {kind} of version {found}, and this glb-gym reads up to version "
            f"{version}. Upgrade glb-gym."
        )
    return tables


def check_tables(
    model: type[Tables], tables: Any, origin: object, error: type[InputError] = InputError
) -> Tables:
    """Return the tables as a model, or say what is wrong with them and where."""
    try:
        return model.model_validate(tables)
    except ValidationError as cause:
        faults = [_describe(origin, fault) for fault in cause.errors()]
    if len(faults) > _SHOWN_FAULTS:
        faults[_SHOWN_FAULTS:] = [f"There are {len(faults)} such faults in all."]
    raise error("\n".join(faults))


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


def _text(path: Path, content: bytes) -> str:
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


def _describe(path: object, fault: Mapping[str, Any]) -> str:
    keys = fault["loc"]
    if fault["type"] == "missing":
        keys, problem = (
            keys[:-1],
            f"{keys[-1]} is missing. Add it, or see if the file is cut short.",
        )
    elif fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    elif fault["type"] == "too_long":
        problem = f"Give at most {fault['ctx']['max_length']:,} entries."
    else:
        number = "a number " if fault["type"].startswith(("greater", "less")) else ""
        wanted = _WANTED.get(fault["type"]) or fault["msg"].replace("Input should be ", number)
        problem = f"Give {wanted}, not {fault['input']!r:.60}."
    return ": ".join(filter(None, [str(path), key_path(*keys), problem]))

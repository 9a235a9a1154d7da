"""From a suite file's bytes to its checked tables."""

import codecs
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from glb_gym.data.fleets.document import _describe, _parse, key_path
from glb_gym.errors import FormatError, InputError

Tables = TypeVar("Tables", bound=BaseModel)


def read_tables(path: Path, version: int) -> dict[str, Any]:
    """Return the tables of a suite file of at most this version."""
    try:
        content = path.read_bytes()
        wide = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        lines = content.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise FormatError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read the suite {path}: {error.strerror}. Check the path."
        ) from None
    tables = _parse(path, lines.replace("\r", "\n"))
    found = tables.get("version")
    if type(found) is not int or found < 1:
        raise FormatError(
            f"{path} is no suite, or is cut short. Begin it with version = {version}."
        )
    if found > version:
        raise FormatError(f"{path} is a suite of version {found}, not {version}. Upgrade glb-gym.")
    return tables


def check_tables(model: type[Tables], tables: Any, origin: str) -> Tables:
    """Return the tables as a model, or say what is wrong with them and where."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        faults = error.errors()
    lines = []
    for fault in faults:
        place = key_path(*fault["loc"])
        if fault["type"] == "dict_type":
            lines.append(f"{origin}: {place}: Give a table, such as {{ name = value }}.")
        elif fault["type"] == "list_type" and place in ("agents", "scenarios"):
            lines.append(f"{origin}: Give {place} as a list, or head each with [[{place}]].")
        else:
            lines.append(_describe(Path(origin), fault))
    raise InputError("\n".join(lines))

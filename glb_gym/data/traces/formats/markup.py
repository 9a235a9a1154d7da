"""Tables from XML: ENTSO-E's market documents, and any other XML as nested records."""

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd
import pyarrow as pa

from glb_gym.data.traces.formats.frames import text_column, typed_table
from glb_gym.data.traces.formats.records import Document, Record
from glb_gym.data.traces.limits import require_shape, require_size
from glb_gym.data.traces.table import CellTable
from glb_gym.data.traces.text import TEXT, Integers
from glb_gym.errors import TraceError

_DEEPEST = 50
_PRODUCTION_TYPES = (  # the codes B01 to B20
    "Biomass|Fossil Brown coal/Lignite|Fossil Coal-derived gas|Fossil Gas|Fossil Hard coal"
    "|Fossil Oil|Fossil Oil shale|Fossil Peat|Geothermal|Hydro Pumped Storage|Hydro Run-of-river"
    "|Hydro Water Reservoir|Marine|Nuclear|Other renewable|Solar|Waste|Wind Offshore|Wind Onshore"
    "|Other"
)
_FUELS = {f"B{n:02}": name for n, name in enumerate(_PRODUCTION_TYPES.split("|"), 1)}
_FUELS["B25"] = "Energy storage"
_LABELS = {
    "Area": r"(in|out)(BiddingZone)?_Domain\.mRID",
    "Sequence": r"classificationSequence.*position",
    "Contract type": r"contract_MarketAgreement\.type",
}


def read_xml(data: bytes, place: str) -> list[CellTable]:
    """Read the tables in an XML document."""
    require_size(place, len(data), nested=True)
    ((name, root),) = _parse(data, place).items()
    if not (name.endswith("_MarketDocument") and isinstance(root, dict)):
        return Document(place).tables({name: root})
    try:
        if "TimeSeries" not in root and "Reason" in root:
            reason = _each(root["Reason"])[0].get("text")
            raise TraceError(f"{place}: ENTSO-E sent no data, but {reason!r:.300}. Ask again.")
        return _market_tables(_each(root["TimeSeries"]), place)
    except TraceError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise TraceError(
            f"{place}: the market document has lost or garbled a part ({error!s:.100}). Get it "
            "again."
        ) from None


def _parse(data: bytes, place: str) -> Record:
    """Turn elements into records, in which repeated children are lists. No entity is read."""
    stack: list[tuple[Record, list[str]]] = [({}, [])]

    def start(_: str, attributes: dict[str, str]) -> None:
        if len(stack) > _DEEPEST:
            raise TraceError(f"{place}: the XML is nested over {_DEEPEST} deep. Save it as CSV.")
        stack.append(({name.split()[-1]: text for name, text in attributes.items()}, []))

    def end(tag: str) -> None:
        record, pieces = stack.pop()
        text, name, parent = "".join(pieces).strip(), tag.split()[-1], stack[-1][0]
        value = (record | {"": text} if text else record) if record else text
        if name in parent:
            parent[name] = _each(parent[name])
            parent[name].append(value)
        else:
            parent[name] = value

    def refuse_declarations(*_: object) -> None:
        raise TraceError(
            f"{place}, line {parser.CurrentLineNumber}: XML with a DOCTYPE is not read, since it "
            "can declare entities. Delete the DOCTYPE."
        )

    parser = expat.ParserCreate("utf-8", namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: stack[-1][1].append(text)
    parser.StartDoctypeDeclHandler = refuse_declarations
    try:
        parser.Parse(data.lstrip(), True)
    except expat.ExpatError as error:
        raise TraceError(
            f"{place}, line {error.lineno}: the XML is damaged or cut short "
            f"({expat.ErrorString(error.code)}). Mend it or get it again."
        ) from None
    return stack[0][0]


def _each(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _market_tables(all_series: list[Record], place: str) -> list[CellTable]:
    """Lay out each period's points, under the names that ENTSO-E's own tables have."""
    periods = [(series, period) for series in all_series for period in _each(series["Period"])]
    finest = min(_minutes(period) for _, period in periods)
    tables: dict[tuple[str, ...], list[list[Any]]] = {}
    total = 0
    for series, period in periods:
        labels = dict(_labels(series, period))
        # All fuels need a value at each step, so the coarser ones are repeated.
        step = finest if "Production Type" in labels else _minutes(period)
        start, end = (pd.Timestamp(period["timeInterval"][each]) for each in ("start", "end"))
        count = (end - start) // pd.Timedelta(minutes=step)
        require_shape(place, total := total + max(count, 0), len(labels) + 2)
        positions = np.arange(count) * step // _minutes(period) + 1
        name, values = _values(series, _each(period["Point"]), positions)
        times = pa.array(pd.date_range(start, periods=count, freq=f"{step}min", unit="s"))
        columns = [times, *(pa.repeat(pa.scalar(text, TEXT), count) for text in labels.values())]
        tables.setdefault(("MTU", *labels, name), []).append([*columns, values])
    return [
        typed_table(place, list(names), list(map(pa.chunked_array, zip(*parts, strict=True))))
        for names, parts in tables.items()
    ]


def _minutes(period: Record) -> int:
    found = re.fullmatch(r"PT([1-9]\d*)([MH])", period["resolution"])
    if not found:
        raise ValueError(f"its resolution {period['resolution']} is not in minutes or hours")
    return int(found[1]) * (60 if found[2] == "H" else 1)


def _labels(series: Record, period: Record) -> Iterator[tuple[str, str]]:
    for label, pattern in _LABELS.items():
        found = next((value for name, value in series.items() if re.fullmatch(pattern, name)), "")
        yield label, str(found[""] if isinstance(found, dict) else found)[:100]
    yield "Resolution", period["resolution"]
    if "MktPSRType" in series:
        code = series["MktPSRType"]["psrType"]
        consumed = "outBiddingZone_Domain.mRID" in series
        yield "Production Type", _FUELS.get(code, code[:100]) + " consumption" * consumed


def _values(series: Record, points: list[Record], positions: Integers) -> tuple[str, Any]:
    """Return the name of a series' values, and the value at each position."""
    if "currency_Unit.name" in series:
        unit = f"{series['currency_Unit.name']}/{series['price_Measure_Unit.name']}"
        name, tag = f"Price ({unit})", "price.amount"
    else:
        unit = series["quantity_Measure_Unit.name"].replace("MAW", "MW")
        name, tag = f"{'Generation' if 'MktPSRType' in series else 'Load'} ({unit})", "quantity"
    points = sorted(points, key=lambda point: int(point["position"]))
    given = np.array([0, *(int(point["position"]) for point in points)])
    if (np.diff(given) < 1).any() or given[-1] > positions.max():
        raise ValueError("a point's position is repeated, or lies outside its period")
    latest = np.searchsorted(given, positions, "right") - 1
    if series.get("curveType") != "A03":  # only this curve leaves out a value that repeats
        latest[given[latest] != positions] = 0
    return name, text_column(["", *(point[tag] for point in points)]).take(latest)

"""Carbon and off-site water from a fuel mix, with a column or a row for each fuel."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from glb_gym.data.conversions import Floats, carbon_from_mix, water_from_mix
from glb_gym.data.traces.columns import Signal, column_unit, header_unit
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.numerals import is_numeric, read_numbers
from glb_gym.data.traces.text import distinct, key, listed, quoted, words
from glb_gym.data.traces.units import PERCENT, Unit

# Searched in a name's words, from the top. Storage only returns what other fuels made, and
# the tables of factors have nothing for geothermal.
_FUELS = (
    ("ignore", r"consumption|imputed|forecast|\b(total|sum|load|demand|imports?|exports?)\b"),
    ("solar", r"solar witho"),
    ("wind", r"wind witho"),
    ("hydro", r"hydropower (and|excluding)"),
    ("ignore", r"storage|speicher|batter|geotherm|^(bat|ps|snb|wnb|oes|ues|geo)$"),
    ("gas", r"\b(natural ?|erd|fossil )?gas\b|^ng$"),
    ("coal", r"coal|lignite|kohle|^col$"),
    ("oil", r"\boil\b|petroleum|mineralöl"),
    ("nuclear", r"nuclear|kernenergie|^nuc$"),
    ("hydro", r"\bhydro(power|electric)?\b|wasserkraft|^wat$"),
    ("solar", r"solar|photovolta|\bpv\b|^sun$"),
    ("wind", r"\bwind\b|^wnd$"),
    ("other", r"\bother|sonstige|unknown|biomass|biogas|waste|^(oth|unk)$"),
)
_FUEL_COLUMN = "fuel(type)?(code|name)?|productiontype|typename"
_NOT_GENERATION = re.compile("speed|direction|gust|radiation|irradiance|price|(ms|kmh|mph)$")
_NEGLIGIBLE_SHARE = 0.01
_TARGETS = {"carbon": "t/MWh", "water": "m³/MWh"}


def has_mix(job: Job, names: list[str]) -> bool:
    """Tell whether the table names fuels, in a column or as columns."""
    fuels = {_fuel(job, name) for name in _generation_columns(job, names)}
    return bool(job.columns(_FUEL_COLUMN)) or len(fuels - {None, "ignore"}) > 1


def read_mix(job: Job, names: list[str]) -> Signal:
    """Return each row's intensity or, with a row for each fuel, its generation."""
    if labels := job.columns(_FUEL_COLUMN):
        return _long_mix(job, labels[0], names)
    names = _generation_columns(job, names)
    units = {name: header_unit(job, name) or (PERCENT if "%" in name else None) for name in names}
    if job.profile.name.startswith("EIA") and any("from" in words(name) for name in names):
        names = [name for name in names if "from" in words(name)]
        names = [name for name in names if "adjusted" in words(name)] or names
    # Beside the fuels, only a column in the same unit could be one that was not recognised.
    fuel_units = {units[name] for name in names if _fuel(job, name) not in (None, "ignore")}
    names = [name for name in names if _fuel(job, name) or units[name] in fuel_units - {None}]
    used = _known_fuels(job, [name for name in names if _holds_values(job, name)])
    if len({(unit.target, unit.amount) if unit else None for unit in map(units.get, used)}) > 1:
        raise job.table.error(
            f"the fuels {listed(used)} are not in one kind of unit. Mend the headers, or leave "
            'a column out with fuels={"its name": "ignore"}.'
        )
    generation = {
        name: read_numbers(job, name, units[name]) * (units[name] or PERCENT).scale for name in used
    }
    unit = units[used[0]]
    return _signal(job, intensity(job, generation), ", ".join(used), unit.name if unit else "any")


def intensity(job: Job, generation: dict[str, Floats]) -> Floats:
    """Return carbon or water from each named fuel's generation, row by row.

    A fuel without a value makes a gap, unless it was negligible when it last had one.
    """
    frame = pd.DataFrame(generation).clip(lower=0)
    total = frame.sum(axis=1)
    by_fuel: dict[str, Floats] = {}
    for name in generation:
        amounts = frame[name]
        negligible = amounts.ffill().bfill().fillna(0) <= _NEGLIGIBLE_SHARE * total
        mended = amounts.isna() & negligible & (total > 0)
        if mended.any() and amounts.notna().any():
            job.note(f"{quoted(name)} is missing in {mended.sum():,} row(s) and was counted as 0.")
        fuel = str(_fuel(job, name))
        by_fuel[fuel] = by_fuel.get(fuel, 0) + amounts.mask(mended, 0).to_numpy()
    if job.kind == "carbon":
        return carbon_from_mix(by_fuel)
    return water_from_mix(by_fuel, job.options.hydro_water)


def _long_mix(job: Job, label: str, names: list[str]) -> Signal:
    numeric = [name for name in names if is_numeric(job.table, name)]
    values = job.columns("value") or [name for name in numeric if header_unit(job, name)] or numeric
    if len(values) != 1:
        raise job.table.error(
            f"a table with a row for each fuel needs one column of generation, not {len(values)}. "
            'Name that column "value".'
        )
    texts, codes = distinct(job.table.cells(label))
    spelling = {key(text): text for text in texts}
    used = _known_fuels(job, list(spelling.values()))
    positions = {key(name): position for position, name in enumerate(used)}
    fuels = np.array([positions.get(key(text), len(used) + n) for n, text in enumerate(texts)])[
        codes
    ]
    has_unit = job.columns("(value)?units?") or header_unit(job, values[0])
    unit = column_unit(job, values[0], "demand") if has_unit else None
    generation = np.where(fuels < len(used), read_numbers(job, values[0], unit), np.nan)
    column = f"{values[0]} by {label}: {', '.join(used)}"
    signal = _signal(job, generation, column, unit.name if unit else "any")
    return replace(signal, fuels=fuels, fuel_names=used)


def _signal(job: Job, values: Floats, column: str, unit_name: str) -> Signal:
    unit = Unit(unit_name, job.kind, _TARGETS[job.kind])
    if job.kind == "carbon":
        job.note("Carbon was estimated from the fuel mix, with one factor for each fuel.")
        return Signal(values, column, unit)
    hydro = "with" if job.options.hydro_water else "without"
    job.note(f"Off-site water was estimated from the fuel mix, {hydro} hydro's (see hydro_water).")
    return Signal(values, column, unit, water_scope="off-site")


def _generation_columns(job: Job, names: list[str]) -> list[str]:
    return [
        name
        for name in names
        if not _NOT_GENERATION.search(job.table.keys[name])
        and ((unit := header_unit(job, name)) is None or unit.target == "MW")
    ]


def _holds_values(job: Job, name: str) -> bool:
    return _fuel(job, name) not in (None, "ignore") or is_numeric(job.table, name)


def _fuel(job: Job, name: str) -> str | None:
    bare = key(re.split(r"[\[(]", name)[0])
    for given, fuel in job.options.fuels.items():
        if key(str(given)) in (key(name), bare):
            return fuel
    spaced = " ".join(words(name))
    return next((fuel for fuel, pattern in _FUELS if re.search(pattern, spaced)), None)


def _known_fuels(job: Job, names: Iterable[str]) -> list[str]:
    """Return the names that count, note those that do not, and refuse those that are unknown."""
    fuels = {name: _fuel(job, name) for name in names}
    for name, fuel in fuels.items():
        if fuel is None:
            raise job.table.error(
                f"{quoted(name)} is not a known fuel. In the setting fuels, map it to coal, oil, "
                'gas, nuclear, hydro, wind, solar, other or "ignore".'
            )
    if ignored := [name for name, fuel in fuels.items() if fuel == "ignore"]:
        job.note(f"Left out of the mix (see fuels): {listed(ignored)}.")
    used = [name for name, fuel in fuels.items() if fuel != "ignore"]
    if not used:
        raise job.table.absent("no fuel is left in the mix. Check select and fuels.")
    return used

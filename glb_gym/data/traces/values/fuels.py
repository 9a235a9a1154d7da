"""Carbon and off-site water from a fuel mix, with a column or a row for each fuel."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np
import pandas as pd

from glb_gym.data.conversions import CARBON_PER_FUEL, Floats, carbon_from_mix, water_from_mix
from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import has_word, says
from glb_gym.data.traces.text import Integers, distinct, key, listed, quoted, spaced
from glb_gym.data.traces.values.columns import RowValues, header_unit, warn_of_wild
from glb_gym.data.traces.values.numerals import is_numeric, read_numbers
from glb_gym.data.traces.values.units import PERCENT, TARGETS, Unit, find_unit

# Whole words of a name, tried from the top. Storage only returns what other fuels made.
_FUELS = (
    (
        "ignore",
        r"consum\w+|verbrauch|imputed|forecast|(?<!base )(?<!peak )load|(residual)?last|demand"
        r"|imports|import(?! (hard |natural )?(coal|gas|oil))|exports?|(ex|inter)change"
        r"|interconnectors?|^int[a-z]{2,5}\d?$|border|stromhandel|capacity|curtail\w+"
        r"|speed|direction|gusts?|\w*radiation|irradiance|price|m s|km ?h|mph|co2|emissions?",
    ),
    ("solar", r"solar with\w*|^snb$"),
    ("wind", r"wind with\w*|^wnb$"),
    ("hydro", r"hydropower (and|excluding)|speicherwasser"),
    ("ignore", r"storage|\w*speicher|batter\w+|pumped|pompage|\w*stockage|(dis)?charg\w+"),
    ("ignore", r"^(bat|ps|oes|ues)$"),
    ("coal", r"coal derived gas|kohlegas|fossil peat"),
    ("other", r"landfill gas|multiple fuels"),
)
# A name must have the words of exactly one of these.
_PLAIN_FUELS = {
    "gas": r"(natural|erd|fossil)?gas|gaz|[co]cgt|^ng$",
    "coal": r"(hard|brown)?coal|lignite|\w*kohle|charbon|^col$",
    "oil": r"oil|petroleum|diesel|mineralol|ol|fioul",
    "nuclear": r"nuclear|kernenergie|nucleaire|^nuc$",
    "hydro": r"hydro(power|electric)?|wasserkraft|laufwasser|hydraulique|npshyd|marine|^wat$",
    "solar": r"solar\w*|solaire|photovolta\w+|pv|^sun$",
    "wind": r"wind(kraft|power)?|eolien|^wnd$",
    "geothermal": r"geotherm\w+|^geo$",
}
_OTHER = (
    r"others?|sonstige|andere|unknown|biomass\w*|biogas|biofuels?|bioenerg\w+|waste|mull|refuse|wood"
    r"|^(oth|unk)$"
)
_TOTAL = r"total\w*|sum|gesamt|^(net|gross)?generation(mwh?)?$"
_GROUP = r"renewables?|fossil|thermal|clean|(low|zero) carbon|carbon free|production"
_NOT_GENERATION = (
    r"year|season|quarter|month|week(end)?|(week|holi)?day|dayof\w+|hour|dst|offset|epoch|unix"
    r"|id|ptid|code|row|count|version|revision|flag|quality|lat(itude)?|lon(gitude)?"
    r"|temp(erature)?|tmp[cf]|humidity|rh|pressure|cloud|precipitation|ghi"
    r"|netload|(net|tie) flows?|transfers?|losses|reserves?|inertia|frequency|lb?mp|spot|costs?"
)
# Beside the name of a fuel, these words leave it open whether plants made the power.
_UNSURE = r"imports?|exports?|^(?!.*(pump|batter)).*storage"
_NEGLIGIBLE_SHARE = 0.01


def has_mix(job: ReadJob, names: list[str]) -> bool:
    """Tell whether the table names fuels, in a column or as columns."""
    fuels = {_fuel(job, name) for name in _generation_columns(job, names)}
    return bool(job.role("fuel")) or len(fuels - {None, "ignore"}) > 1


def read_mix(job: ReadJob, names: list[str]) -> RowValues:
    """Return each row's intensity or, with a row for each fuel, its generation.

    Every column of numbers is counted, left out with a note, or refused.
    """
    if labels := job.role("fuel"):
        return _long_mix(job, labels[0], names)
    names = [
        name
        for name in _generation_columns(job, names)
        if _fuel(job, name) not in (None, "ignore") or is_numeric(job.table, name)
    ]
    amounts = [name for name in names if not _is_share(name)]
    if {_fuel(job, name) for name in amounts} - {None, "ignore"}:
        if shares := [name for name in names if name not in amounts]:
            job.note(f"Left out of the mix, as shares: {listed(shares)}.")
        names = amounts
    used = _known_fuels(job, _without_bystanders(job, names))
    if twins := [name for name in used if re.search(r" #\d+$", name)]:
        job.assume(f"{quoted(twins[0])} adds to its namesake", "If not, ignore it in fuels.")
    units = {
        name: header_unit(job, name) or (PERCENT if _is_share(name) else None) for name in used
    }
    if len({(unit.target, unit.amount) if unit else None for unit in units.values()}) > 1:
        raise job.table.error(
            f"the fuels {listed(used)} are not in one kind of unit. Mend the headers, or leave "
            'a column out with fuels={"its name": "ignore"}.'
        )
    generation = {
        name: read_numbers(job, name, unit) * (unit or PERCENT).scale
        for name, unit in units.items()
    }
    values = intensity(job, generation, np.arange(len(job.table)))
    unit = units[used[0]]
    return _signal(job, values, ", ".join(used), unit.name if unit else "any")


def intensity(job: ReadJob, generation: dict[str, Floats], rows: Integers) -> Floats:
    """Return carbon or water from each named fuel's generation, for the table's `rows`.

    A fuel without a value makes a gap, unless it was negligible when it last had one.
    """
    frame = _without_subtotals(job, pd.DataFrame(generation))
    warn_of_wild(job, frame.abs().sum(axis=1).to_numpy(), rows, "the generation", "generation")
    frame = frame.clip(lower=0)
    total = frame.sum(axis=1)
    by_fuel: dict[str, Floats] = {}
    for name in frame.columns:
        amounts = frame[name]
        last = amounts.ffill().bfill().fillna(0)
        is_idle = "idle fuels omitted" in job.profile.habits
        mended = amounts.isna() & ((last <= _NEGLIGIBLE_SHARE * total) | is_idle) & (total > 0)
        if last[mended].any() and not is_idle:
            job.assume(
                f"{quoted(name)}, a minor fuel, made nothing in {mended.sum():,} row(s) where "
                "it has no value",
                "Fill them in if it did.",
            )
        fuel = str(_fuel(job, name))
        by_fuel[fuel] = by_fuel.get(fuel, 0) + amounts.mask(mended, 0).to_numpy()
    if job.kind == "carbon":
        return carbon_from_mix(by_fuel)
    return water_from_mix(by_fuel, job.options.hydro_water)


def _without_bystanders(job: ReadJob, names: list[str]) -> list[str]:
    """Leave out an unknown column that adds up some fuels, or lacks the unit that they all have."""
    fuels = [name for name in names if _fuel(job, name) not in (None, "ignore")]
    have_units = all(header_unit(job, name) for name in fuels)
    kept = list(names)
    for name in (name for name in names if _fuel(job, name) is None):
        if has_word(name, _GROUP) and (parts := _parts(job, name, fuels)):
            job.note(f"Left {quoted(name)} out of the mix: it adds up {listed(parts)}.")
            kept.remove(name)
        elif have_units and not (header_unit(job, name) or re.fullmatch(r"column \d+", name)):
            job.assume(
                f"{quoted(name)} is not generation, as it lacks the unit of the fuels",
                'In the setting fuels, map it to "ignore"; if it is a fuel, give it the unit.',
            )
            kept.remove(name)
    return kept


def _parts(job: ReadJob, total: str, names: list[str]) -> list[str]:
    """Return two or more fuels whose columns add up to a column such as "Renewables"."""
    frame = pd.DataFrame({name: read_numbers(job, name, PERCENT) for name in [total, *names]})
    sample = frame.dropna(subset=total).iloc[:: len(frame) // 100 + 1].fillna(0)
    fuels = sorted({str(_fuel(job, name)) for name in names})
    for size in range(1, len(fuels) + 1):
        for group in combinations(fuels, size):
            parts = [name for name in names if _fuel(job, name) in group]
            if sample[parts].any().sum() > 1 and _adds_up(sample[total], sample[parts]):
                return parts
    return []


def _without_subtotals(job: ReadJob, frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out a column such as "Wind" that only adds up "Wind onshore" and "Wind offshore"."""
    for name in list(frame.columns):
        parts = frame[[n for n in frame.columns if n != name and _fuel(job, n) == _fuel(job, name)]]
        is_total = parts.shape[1] > 0 and has_word(name, _TOTAL)
        if is_total or (parts.any().sum() > 1 and _adds_up(frame[name], parts)):
            if not _adds_up(frame[name], parts):
                raise job.table.error(
                    f"{quoted(name)} may include {listed(parts.columns)}. In the setting fuels, "
                    'map the total or its parts to "ignore".'
                )
            job.note(f"Left {quoted(name)} out of the mix: it adds up {listed(parts.columns)}.")
            frame = frame.drop(columns=name)
    return frame


def _adds_up(total: pd.Series, parts: pd.DataFrame) -> bool:
    close = np.isclose(total, parts.sum(axis=1, skipna=False), rtol=0.005)
    return bool(close.sum() > 0.9 * (total.notna() & parts.notna().all(axis=1)).sum())


def _long_mix(job: ReadJob, label: str, names: list[str]) -> RowValues:
    numeric = [name for name in names if is_numeric(job.table, name)]
    values = (
        job.given("generation")
        or job.columns("value|generation|quantity")
        or [name for name in numeric if header_unit(job, name)]
        or numeric
    )
    if len(values) != 1:
        raise job.table.error(
            f"a table with a row for each fuel needs one column of generation, not {len(values)} "
            f'({listed(values)}). Name it in roles={{"...": "generation"}}.'
        )
    texts, codes = distinct(job.table.cells(label))
    spelling = {key(text): text for text in texts}
    used = _known_fuels(job, list(spelling.values()))
    positions = {key(name): position for position, name in enumerate(used)}
    numbered = [positions.get(key(text), len(used) + n) for n, text in enumerate(texts)]
    fuels = np.array(numbered)[codes]
    unit = header_unit(job, values[0]) or find_unit(job.stated("unit"))
    generation = np.where(fuels < len(used), read_numbers(job, values[0], unit), np.nan)
    column = f"{values[0]} by {label}: {', '.join(used)}"
    signal = _signal(job, generation, column, unit.name if unit else "any")
    return replace(signal, fuels=fuels, fuel_names=used)


def _signal(job: ReadJob, values: Floats, column: str, unit_name: str) -> RowValues:
    unit = Unit(unit_name, job.kind, TARGETS[job.kind])
    if job.kind == "carbon":
        job.note("Carbon was estimated from the fuel mix, with one factor for each fuel.")
        return RowValues(values, column, unit)
    hydro = "with" if job.options.hydro_water else "without"
    job.note(f"Off-site water was estimated from the fuel mix, {hydro} hydro's (see hydro_water).")
    return RowValues(values, column, unit, water_scope="off-site")


def _generation_columns(job: ReadJob, names: list[str]) -> list[str]:
    """Return the columns that are not in a unit of something else."""
    return job.given("generation") or [
        name for name in names if (unit := header_unit(job, name)) is None or unit.target == "MW"
    ]


def _is_share(name: str) -> bool:
    return "%" in name or says(name, "share")


def _fuel(job: ReadJob, name: str) -> str | None:
    """Return a name's fuel, "ignore", or None if it is unknown or names several."""
    return _given_fuel(job, name) or _usual_fuel(name)


def _given_fuel(job: ReadJob, name: str) -> str | None:
    """Return what the settings, or else the publisher, say that a name is."""
    bare = key(re.split(r"[\[(]", name)[0])
    for given, fuel in job.options.fuels.items():
        if key(str(given)) in (key(name), bare):
            return fuel
    for pattern, fuel in job.profile.fuels.items():
        if re.fullmatch(pattern, key(name)):
            return fuel
    return None


@lru_cache(maxsize=4096)
def _usual_fuel(name: str) -> str | None:
    name = re.sub(r"(?i)[ _(\[]+([kmg]wh?\b|%)[)\]]?", "", name)  # a unit must not hide a code
    for fuel, pattern in _FUELS:
        if has_word(name, pattern):
            return fuel
    named = [fuel for fuel, pattern in _PLAIN_FUELS.items() if has_word(name, pattern)]
    if len(named) == 1 and not has_word(name, r"non|excl\w*|without"):
        return named[0]
    if not named and has_word(name, _OTHER):
        return "other"
    is_detail = not named and has_word(name, _NOT_GENERATION)
    return "ignore" if is_detail or has_word(name, _TOTAL) else None


def _known_fuels(job: ReadJob, names: Iterable[str]) -> list[str]:
    """Return the names that count, note those that do not, and refuse those that are unknown."""
    fuels = {name: _fuel(job, name) for name in names}
    for name, fuel in fuels.items():
        if fuel is None:
            raise job.table.error(
                f"{quoted(name)} is not a known fuel. In the setting fuels, map it to "
                f'{", ".join(CARBON_PER_FUEL)} or, if it is not generation, to "ignore".'
            )
    if ignored := [name for name, fuel in fuels.items() if fuel == "ignore"]:
        job.note(f"Left out of the mix (see fuels): {listed(ignored)}.")
    for name in ignored:
        names_fuel = has_word(name, "|".join(_PLAIN_FUELS.values()))
        if names_fuel and re.search(_UNSURE, spaced(name)) and not _given_fuel(job, name):
            job.assume(
                f"{quoted(name)} is not generation, though it names a fuel",
                'In the setting fuels, map it to that fuel, or to "ignore".',
            )
    used = [name for name, fuel in fuels.items() if fuel != "ignore"]
    if not used:
        raise job.table.absent("no fuel is left in the mix. Check select and fuels.")
    return used

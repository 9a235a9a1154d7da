"""What each publisher's exports mean but do not say. Patterns match a column's whole `key`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Keep:
    """The rows that hold the signal: those whose cell in `column` matches, unless selected."""

    column: str
    cell: str
    why: str


@dataclass(frozen=True)
class Profile:
    """One layout of one publisher.

    Attributes:
        name: The name shown to the user.
        marks: The columns by which the layout is recognised; all must be there.
        values: The columns of values, the usual one first.
        units: Units for the columns whose header names none.
        assumed: Which of "unit" and "zone" are only the publisher's default.
        series: The columns that tell nodes, zones or stations apart.
        keep: Which rows to keep of a file that mixes several things.
        version: The column that numbers a row's revisions.
        aliases: Other names by which `select` finds a column.
        time: The column of times to prefer.
        zone: The clock of stamps whose header names none.
        stamp: What a stamp marks, where the header does not say.
        date_order: The publisher's order of day and month.
        decimal: The publisher's decimal mark, trusted while the file keeps its `separator`.
        separator: The publisher's field separator.
        duplicates: What to do with several values for one time.
        per_request: Whether a row is a request.
        remark: What every user of the source should know.
    """

    name: str
    marks: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()
    series: str = ""
    keep: tuple[Keep, ...] = ()
    version: str = ""
    aliases: Mapping[str, str] = field(default_factory=dict)
    time: str = ""
    zone: str | None = None
    stamp: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    separator: str = ","
    duplicates: str | None = None
    per_request: bool = False
    remark: str | None = None


PLAIN = Profile(
    "plain table",
    series=r"(p?node|zone|biddingzone|region|area|pricearea|station|site|location|hub|country"
    r"|city|gateway|datacent(er|re)|ba|settlementpoint)(id|name|code)?",
)

# A SMARD column, by the names that select it: the zone's code, in German and in English.
_SMARD_ZONES = {
    f"({names}).*": f"{names}|{more}"
    for names, more in (
        ("deutschlandluxemburg|germanyluxembourg", "delu|de|deutschland|germany"),
        ("belgien|belgium", "be"),
        ("danemark1|denmark1", "dk1"),
        ("danemark2|denmark2", "dk2"),
        ("frankreich|france", "fr"),
        ("niederlande|netherlands", "nl"),
        ("norwegen2|norway2", "no2"),
        ("osterreich|austria", "at|oesterreich"),
        ("polen|poland", "pl"),
        ("schweden4|sweden4", "se4"),
        ("schweiz|switzerland", "ch"),
        ("tschechien|czechrepublic", "cz|czechia"),
        ("italiennord|northernitaly|italynorth", "itnorth|itnord|itno"),
        ("slowenien|slovenia", "si"),
        ("ungarn|hungary", "hu"),
    )
}

_MOER = "WattTime's MOER is a marginal rate, not the grid's average."

PROFILES = (
    Profile(
        "Electricity Maps",
        marks=("datetimeutc", "zoneid", "carbonintensity.*"),
        units={"carbonintensity.*": "g/kWh"},
        series="zoneid",
    ),
    Profile(
        "Electricity Maps API",
        marks=("datetime", "carbonintensity", "updatedat|createdat|isestimated"),
        values=("carbonintensity",),
        units={"carbonintensity": "g/kWh"},
        series="zone",
        time="datetime",
        remark="The API gives life-cycle carbon unless direct carbon was asked for.",
    ),
    Profile(
        "WattTime",
        marks=("timestamp|pointtime", "moer"),
        values=("moer",),
        units={"moer": "lb/MWh"},
        assumed=("unit",),
        series="ba|region",
        remark=_MOER,
    ),
    Profile(
        "WattTime API",
        marks=("pointtime", "value"),
        values=("value",),
        units={"value": "lb/MWh"},
        assumed=("unit",),
        series="ba|region",
        time="pointtime",
        remark=_MOER,
    ),
    Profile(
        "ENTSO-E",
        marks=("mtu(cet|eet|wet|utc).*",),
        values=("dayaheadprice.*",),
        series="area",
        keep=(Keep("sequence", "|withoutsequence|(sequence)*1", "the coupled day-ahead auction"),),
        time="mtu.*",
        date_order="dmy",
        decimal=".",
    ),
    *(
        Profile(
            f"SMARD ({language})",
            marks=marks,
            units={".*mwh(originalauf|berechneteauf|originalres|calculatedres).*": "EUR/MWh"},
            aliases=_SMARD_ZONES,
            zone="Europe/Berlin",
            date_order=order,
            decimal=decimal,
            separator=";",
        )
        for language, order, decimal, marks in (
            (
                "German",
                "dmy",
                ",",
                ("datum(von)?", "datumbis|anfang|uhrzeit", ".*(auflosungen|luxemburg.*mwh)"),
            ),
            (
                "English",
                "mdy",
                ".",
                ("startdate|date", "enddate|start|timeofday", ".*(resolutions|luxembourg.*mwh)"),
            ),
        )
    ),
    Profile(
        "Energinet",
        marks=("(hour|time)(utc|dk)", "(spot|dayahead)price(eur|dkk)"),
        values=(".*priceeur", ".*pricedkk"),
        units={".*priceeur": "EUR/MWh", ".*pricedkk": "DKK/MWh"},
        series="pricearea",
        aliases={".*priceeur": "eur", ".*pricedkk": "dkk"},
        zone="Europe/Copenhagen",
    ),
    Profile(
        "PJM",
        marks=("datetimebeginning(utc|ept)", "totallmp(rt|da)?"),
        values=("totallmp(rt|da)?",),
        units={".*(lmp|price)(rt|da)?": "USD/MWh"},
        series="pnode(name|id)",
        version="versionnbr",
        keep=(Keep("rowiscurrent", "true|wahr|vrai|t|1|yes|y", "the rows not superseded"),),
        date_order="mdy",
    ),
    Profile(
        "CAISO",
        marks=("intervalstarttimegmt", "lmptype", "mw|value|prc"),
        values=("mw|value|prc",),
        units={"mw|value|prc": "USD/MWh"},
        series="node|marketrunid",
        keep=(Keep("lmptype", "lmp", "the whole price"),),
        time="intervalstarttimegmt",
    ),
    Profile(
        "ERCOT",
        marks=("deliverydate", "hourending|deliveryhour", "settlementpointprice|lmp"),
        values=("settlementpointprice|lmp",),
        units={"settlementpointprice|lmp": "USD/MWh"},
        series="settlementpoint(name)?|busname",
        keep=(Keep("settlementpointtype", "(?!.*ew$).*", "prices that are not energy-weighted"),),
        time="deliverydate",
        zone="America/Chicago",
        stamp="ending",
        date_order="mdy",
    ),
    Profile(
        "EIA-930 API",
        marks=("period", "respondent", "value"),
        values=("value",),
        series="respondent|type",
        time="period",
        zone="UTC",
        stamp="ending",
    ),
    Profile(
        "EIA-930 Grid Monitor",
        marks=("regioncode|bacode", "timestamphourending"),
        series="regioncode|bacode",
        decimal=".",
        date_order="mdy",
    ),
    Profile(
        "EIA-930 six-month file",
        marks=("balancingauthority", "utctimeatendofhour"),
        series="balancingauthority",
        decimal=".",
        time="utctimeatendofhour",
        date_order="mdy",
    ),
    Profile(
        "Iowa Mesonet ASOS",
        marks=("station", "valid(utc|.*timezone)?", "tmp[fc]"),
        units={"(tmp|dwp)f": "°F", "(tmp|dwp)c": "°C"},
        assumed=("zone",),
        series="station",
        time="valid.*",
        zone="UTC",
        duplicates="last",
    ),
    Profile(
        "Open-Meteo",
        marks=("time(iso8601|unixtime)?", "(wetbulb)?temperature2m.*"),
        series="locationid",
    ),
    Profile(
        "Gupta and others' water data",
        marks=("egridregion", "onsitewuefixedapproach"),
        units={".*wue.*": "L/kWh"},
        series="city",
    ),
    Profile(
        "Azure LLM inference trace",
        marks=("timestamp", "contexttokens", "generatedtokens"),
        assumed=("zone",),
        zone="UTC",
        per_request=True,
    ),
)


def recognise(keys: Iterable[str]) -> Profile:
    """Return the first profile whose marks are all among a table's column keys."""
    keys = list(keys)
    for profile in PROFILES:
        if all(any(re.fullmatch(mark, key) for key in keys) for mark in profile.marks):
            return profile
    return PLAIN

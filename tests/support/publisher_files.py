"""Synthetic files in publishers' layouts. Each takes `intervals` and holds their values.

A fuel mix has that many percent of gas, and the rest is wind. Weather is saturated air at a
quarter of the value, in which the wet bulb is the dry bulb.
"""

# ruff: noqa: E501 (the publishers' headers stay whole)

import json
from datetime import UTC, timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np
from trace_files import intervals

LAYOUTS = {}


class Layout(NamedTuple):
    build: object
    publisher: str
    zone: str
    steps: tuple
    kind: str
    select: object
    scale: float
    settings: dict

    def text(self, start, hours, minutes):
        content = self.build(list(intervals(start, hours, minutes, self.zone)))
        if isinstance(content, dict | list):
            return json.dumps(content)
        return "\n".join(content) + "\n"

    def expected(self, hours):
        ramp = 10 + np.arange(hours)
        if self.scale == MIX:
            return (0.44 * ramp + 0.023 * (100 - ramp)) / 100
        return ramp * self.scale


MIX = "mix"
NEW_YORK, CHICAGO, BERLIN, LONDON = (
    "America/New_York",
    "America/Chicago",
    "Europe/Berlin",
    "Europe/London",
)


def layout(publisher, zone, steps, kind="price", select=None, scale=1, **settings):
    def register(build):
        LAYOUTS[build.__name__] = Layout(
            build, publisher, zone, steps, kind, select, scale, settings
        )

    return register


def z(time):
    return f"{time.astimezone(UTC):%FT%RZ}"


def period(start, minutes=30):
    midnight = start.replace(hour=0, minute=0, fold=0)
    return round((start.timestamp() - midnight.timestamp()) / 60 / minutes) + 1


def days(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row[0].date())]


@layout("NYISO", NEW_YORK, (60, 5), select="N.Y.C.")
def nyiso_lbmp(rows):
    yield '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)","Marginal Cost Congestion ($/MWHr)"'
    hourly = rows[1][0].minute == 0
    for start, end, value in rows:
        stamp = f"{start:%m/%d/%Y %R}" if hourly else f"{end:%m/%d/%Y %T}"
        yield f'"{stamp}","CAPITL",61757,3.5,1.25,0.00'
        yield f'"{stamp}","N.Y.C.",61761,{value},1.25,-2.00'


@layout("NYISO", NEW_YORK, (60,))
def nyiso_report(rows):
    yield "Eastern Date Hour,Eastern Date Hour Time Zone,Zone Name,Zone PTID,DAM Zonal LBMP,DAM Zonal Losses,DAM Zonal Congestion,DAM Zonal Price Version"
    for start, _, value in rows:
        yield f"{start:%Y/%m/%d %T,%Z},WEST,61752,{value},0.5,0,1"


@layout("NYISO", NEW_YORK, (5,), "carbon", scale=MIX)
def nyiso_fuel_mix(rows):
    yield "Time Stamp,Time Zone,Fuel Category,Gen MW"
    for _, end, value in rows:
        for fuel, made in ("Dual Fuel", 4), ("Natural Gas", value - 4), ("Wind", 100 - value):
            yield f"{end:%m/%d/%Y %T,%Z},{fuel},{made}"


@layout("ISO-NE", NEW_YORK, (60,), select=".H.INTERNAL_HUB")
def isone_report(rows):
    yield '"C","Day-Ahead Energy Market Hourly LMP Report"'
    yield '"C","Report generated: 03/16/2024 13:07:54 EDT"'
    yield '"H","Date","Hour Ending","Location ID","Location Name","Location Type","Locational Marginal Price","Energy Component","Congestion Component"'
    yield '"H","Date","HE","String","String","String","Number","Number","Number"'
    for start, _, value in rows:
        time = f'"D","{start:%m/%d/%Y}","{start.hour + 1:02}{"X" * start.fold}"'
        yield f'{time},"4000",".H.INTERNAL_HUB","HUB",{value},27.75,0.0'
        yield f'{time},"4001",".Z.MAINE","LOAD ZONE",1.5,27.75,0.0'
    yield f'"T","{2 * len(rows)} lines"'


@layout("ISO-NE", NEW_YORK, (60,), select="RT_LMP")
def isone_workbook(rows):
    yield "Date,Hr_End,DA_Demand,RT_Demand,DA_LMP,DA_EC,RT_LMP,Dry_Bulb,Dew_Point"
    for start, end, value in rows:
        hour = start.hour + 1 + (end.dst() > start.dst())
        yield f"{start:%F},{hour:02}{'X' * start.fold},801.3,924.9,24.6,24.1,{value},53,51"


@layout("ISO-NE", NEW_YORK, (60,), select=4000)
def isone_api(rows):
    place = {"@LocId": "4000", "@LocType": "HUB", "$": ".H.INTERNAL_HUB"}
    prices = [
        {"BeginDate": start.isoformat(), "Location": place, "LmpTotal": value, "LossComponent": 1}
        for start, _, value in rows
    ]
    return {"HourlyLmps": {"HourlyLmp": prices}}


@layout("ISO-NE", NEW_YORK, (60,), select=".H.INTERNAL_HUB")
def isone_xml(rows):
    yield '<?xml version="1.0"?><HourlyLmps xmlns="http://WEBSERV.iso-ne.com">'
    for start, _, value in rows:
        yield f'<HourlyLmp><BeginDate>{start.isoformat()}</BeginDate><Location LocId="4000">.H.INTERNAL_HUB</Location><LmpTotal>{value}</LmpTotal></HourlyLmp>'
    yield "</HourlyLmps>"


@layout("ISO-NE", NEW_YORK, (15,), "carbon", scale=MIX)
def isone_fuel_mix(rows):
    yield '"C","Dispatch Fuel Mix"'
    yield '"H","Date","Time","Fuel Category","Fuel Category Rollup","Gen Mw","Marginal Flag"'
    yield '"H","Date","Time","String","String","Number","String"'
    for start, _, value in rows:
        yield f'"D","{start:%m/%d/%Y}","{start:%T}","Natural Gas","Natural Gas",{value},"Y"'
        yield f'"D","{start:%m/%d/%Y}","{start:%T}","Wind","Renewables",{100 - value},"N"'


@layout("MISO", "Etc/GMT+5", (60,), select="illinois.hub")
def miso_report(rows):
    for day in days(rows):
        yield from ["Day Ahead Market ExPost LMPs", f"{day[0][0]:%m/%d/%Y}", ""]
        yield ",,,All Hours-Ending are Eastern Standard Time (EST)"
        yield "Node,Type,Value," + ",".join(f"HE {n}" for n in range(1, 25))
        yield "AECI,Interface,LMP" + ",1.5" * 24
        yield "ILLINOIS.HUB,Hub,LMP," + ",".join(str(value) for _, _, value in day)
        yield "ILLINOIS.HUB,Hub,MCC" + ",0.25" * 24


@layout("MISO", "Etc/GMT+5", (5,), "carbon", scale=MIX)
def miso_fuel_mix(rows):
    fuels = [
        {"INTERVALEST": f"{start:%F %I:%M:%S %p}", "CATEGORY": fuel, "ACT": str(made)}
        for start, _, value in rows
        for fuel, made in (("Natural Gas", value), ("Wind", 100 - value), ("Imports", 30))
    ]
    return {"RefId": "synthetic", "TotalMW": "100", "Fuel": {"Type": fuels}}


@layout("SPP", CHICAGO, (60, 5), select="SPPSOUTH_HUB")
def spp_lmp(rows):
    yield "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP,MLC,MCC,MEC"
    for _, end, value in rows:
        times = f"{end:%m/%d/%Y %T},{end.astimezone(UTC):%m/%d/%Y %T}"
        yield f"{times},SPPSOUTH_HUB,SPPSOUTH_H,{value},0.1,0.2,9.5"
        yield f"{times},AEC,SOUC,1.5,0.1,0.2,9.5"


@layout("SPP", CHICAGO, (5,), "carbon", scale=MIX)
def spp_fuel_mix(rows):
    yield "GMT MKT Interval, Coal Market, Diesel Fuel Oil Market, Natural Gas Market, Gas Self, Waste Disposal Services Self, Wind Market, Wind Self, Waste Heat Market, Load"
    for _, end, value in rows:
        yield f"{z(end)},0,0,{value - 3},3,0,{90 - value},10,0,98.5"


@layout("SPP", CHICAGO, (5,))
def spp_daily_lmp(rows):
    yield "Interval, GMT Interval, Settlement Location Name, PNODE Name, LMP, MLC"
    for _, end, value in rows:
        yield f"{end:%m/%d/%Y %T},{end.astimezone(UTC):%m/%d/%Y %T},HUB,HUB_H,{value},0.1"


@layout("AEMO", "Etc/GMT-10", (30, 5))
def aemo_price_and_demand(rows):
    yield "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    for _, end, value in rows:
        yield f"NSW1,{end:%Y/%m/%d %T},7000.5,{value},TRADE"


@layout("AEMO", "Etc/GMT-10", (5,), select="SA1")
def aemo_dispatch(rows):
    yield "C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2024/07/21,15:20:11,0000000528544015"
    yield "I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO,INTERVENTION"
    yield f'D,DISPATCH,CASE_SOLUTION,2,"{rows[0][1]:%Y/%m/%d %T}",1,0'
    yield "I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,RRP,ROP,LASTCHANGED"
    for start, end, value in rows:
        for region, run, price in ("SA1", 0, value), ("SA1", 1, 2.5), ("VIC1", 0, 3.5):
            yield f'D,DISPATCH,PRICE,5,"{end:%Y/%m/%d %T}",1,{region},{run},{price},4.5,"{start:%Y/%m/%d %T}"'
    yield 'C,"END OF REPORT",9'


@layout("Nord Pool", BERLIN, (60, 15), select="SE3")
def nord_pool_api(rows):
    entries = [
        {"deliveryStart": z(start), "deliveryEnd": z(end), "entryPerArea": {"SE3": value, "FI": 1}}
        for start, end, value in rows
    ]
    blocks = [
        {
            "blockName": name,
            "deliveryStart": z(rows[n][0]),
            "averagePricePerArea": {"SE3": {"average": 3, "min": 1}},
        }
        for n, name in enumerate(["Off-peak 1", "Peak"])
    ]
    return {
        "deliveryDateCET": "2024-03-30",
        "updatedAt": z(rows[0][0]),
        "deliveryAreas": ["SE3", "FI"],
        "multiAreaEntries": entries,
        "blockPriceAggregates": blocks,
        "currency": "SEK",
        "areaAverages": [{"areaCode": "SE3", "price": 5}, {"areaCode": "FI", "price": 1}],
    }


@layout("Nord Pool", BERLIN, (60, 15), select="SE3")
def nord_pool_portal(rows):
    yield "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)"
    for start, end, value in rows:
        yield f"{start:%d.%m.%Y %T};{end:%d.%m.%Y %T};{value};1.5"


@layout("Nord Pool", BERLIN, (60,), select="DK1")
def nord_pool_elspot(rows):
    yield from ["Elspot Prices in DKK/MWh;;;;", "Data was last updated 31-12-2024;;;;"]
    yield ";Hours;SYS;SE1;DK1"
    for start, _, value in rows:
        hours = f"{start:%H}\xa0-\xa0{(start.hour + 1) % 24:02}"
        yield f"{start:%d-%m-%Y};{hours};1,5;2,5;{value}".replace(".", ",")


@layout("Elexon", LONDON, (30,))
def elexon_market_index(rows):
    data = [
        {
            "startTime": z(start),
            "dataProvider": provider,
            "settlementDate": f"{start:%F}",
            "settlementPeriod": period(start),
            "price": price,
            "volume": 3656.25,
        }
        for start, _, value in reversed(rows)
        for provider, price in (("APXMIDP", value), ("N2EXMIDP", 0))
    ]
    return {"metadata": {"datasets": ["MID"]}, "data": data}


@layout("Elexon", LONDON, (30,))
def elexon_system_prices(rows):
    yield "Settlement Date,Settlement Period,System Sell Price(GBP/MWh),System Buy Price(GBP/MWh),Net Imbalance Volume(MWh)"
    for start, _, value in rows:
        yield f"{start:%d/%m/%Y},{period(start)},{value},{value},-12.5"


@layout("Elexon", LONDON, (30, 5), "carbon", scale=MIX)
def elexon_fuels(rows):
    yield "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,FuelType,Generation"
    for start, end, value in rows:
        made = {
            "CCGT": value - 2,
            "OCGT": 2,
            "INTFR": 40,
            "NPSHYD": 0,
            "PS": -9,
            "WIND": 100 - value,
        }
        for fuel in made:
            yield f"FUELHH,{z(end)},{z(start)},{start:%F},{period(start.replace(minute=0))},{fuel},{made[fuel]}"


@layout("NESO", "UTC", (30,), "carbon", scale=0.001)
def neso_generation(rows):
    yield "DATETIME,GAS,COAL,WIND,WIND_EMB,IMPORTS,STORAGE,GENERATION,CARBON_INTENSITY,LOW_CARBON,FOSSIL,GAS_perc"
    for start, _, value in rows:
        yield f"{start:%FT%T},50,0,30,10,10,0,100,{value},40,50,50.0"


@layout("NESO", LONDON, (30,), "demand")
def neso_demand(rows):
    yield "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND"
    for start, _, value in rows:
        yield f"{start:%d-%b-%Y},{period(start)},{value},2,3".upper()


@layout("NESO Carbon Intensity", "UTC", (30,), "carbon", scale=0.001)
def carbon_intensity_api(rows):
    data = [
        {
            "from": z(start),
            "to": z(end),
            "intensity": {"forecast": 9, "actual": value, "index": "low"},
        }
        for start, end, value in rows
    ]
    return {"data": data}


@layout("NESO Carbon Intensity", "UTC", (30,), "carbon", "London", scale=0.001)
def carbon_intensity_regions(rows):
    def region(number, name, value):
        mix = [{"fuel": "gas", "perc": 40}, {"fuel": "wind", "perc": 60}]
        intensity = {"forecast": value, "index": "low"}
        return {"regionid": number, "shortname": name, "intensity": intensity, "generationmix": mix}

    data = [
        {
            "from": z(start),
            "to": z(end),
            "regions": [region(13, "London", value), region(1, "Wales", 1)],
        }
        for start, end, value in rows
    ]
    return {"data": data}


@layout("RTE", "Europe/Paris", (30,), "carbon", scale=0.001)
def rte_open_data(rows):
    yield "Périmètre;Nature;Date;Heure;Date et Heure;Consommation (MW);Gaz (MW);Nucléaire (MW);Taux de CO2 (g/kWh)"
    for start, _, value in rows:
        yield f"France;Données définitives;{start:%F;%R};{start.isoformat()};55000;10;90;{value}"
        later = (start.astimezone(UTC) + timedelta(minutes=15)).astimezone(start.tzinfo)
        yield f"France;Données définitives;{later:%F;%R};{later.isoformat()};;;;"


@layout("RTE", "Europe/Paris", (15,), "carbon", scale=MIX)
def rte_fuels(rows):
    yield "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tFioul\tGaz\tEolien\tPompage\tEch. physiques\tGaz - CCG\tEolien terrestre"
    for start, _, value in rows:
        yield f"France\tDonnées temps réel\t{start:%F\t%R}\t90\t91\t0\t{value}\t{100 - value}\t-5\t-5\t7\tND\t"
    yield "RTE ne pourra être tenu responsable de l'usage qui pourrait être fait des données."


@layout("RTE", "Europe/Paris", (30,), "carbon", scale=0.001)
def rte_chosen_columns(rows):
    yield "date_heure;taux_co2"
    yield from (f"{z(start)};{value}" for start, _, value in rows)


@layout("JEPX", "Asia/Tokyo", (30,), select="Tokyo", scale=1000)
def jepx(rows):
    yield "受渡日,時刻コード,売り入札量(kWh),システムプライス(円/kWh),エリアプライス東京(円/kWh)"
    for start, _, value in rows:
        yield f"{start:%Y/%m/%d},{period(start)},20000,1.5,{value}"


@layout("Energy-Charts", BERLIN, (15,), "carbon", scale=MIX)
def energy_charts_power(rows):
    yield "Date (GMT+1),Hydro pumped storage consumption,Cross border electricity trading,Fossil gas,Wind onshore,Load,Renewable share of load,Day Ahead Auction (DE-LU)"
    yield ',Power (MW),Power (MW),Power (MW),Power (MW),Power (MW),Renewable share (%),"Price (EUR/MWh, EUR/tCO2)"'
    for start, _, value in rows:
        yield f"{start.isoformat(timespec='minutes')},-5,20,{value},{100 - value},115,60,80.5"


@layout("Energy-Charts", BERLIN, (15,), "carbon", scale=MIX)
def energy_charts_api(rows):
    made = {
        "Fossil gas": [value for _, _, value in rows],
        "Wind offshore": [100 - value for _, _, value in rows],
        "Residual load": [7] * len(rows),
        "Renewable share of generation": [50] * len(rows),
    }
    return {
        "unix_seconds": [int(start.timestamp()) for start, _, _ in rows],
        "production_types": [{"name": name, "data": data} for name, data in made.items()],
        "deprecated": False,
    }


@layout("Energy-Charts", BERLIN, (60,))
def energy_charts_price(rows):
    return {
        "license_info": "synthetic",
        "unix_seconds": [int(start.timestamp()) for start, _, _ in rows],
        "price": [value for _, _, value in rows],
        "unit": "EUR / MWh",
    }


@layout("ENTSO-E", BERLIN, (60, 15), "carbon", "DE", scale=MIX)
def entsoe_generation_old(rows):
    yield '"Area","MTU","Fossil Gas  - Actual Aggregated [MW]","Hydro Pumped Storage  - Actual Consumption [MW]","Marine  - Actual Aggregated [MW]","Wind Onshore  - Actual Aggregated [MW]"'
    for start, end, value in rows:
        yield f'"BZN|DE","{start:%d.%m.%Y %R} - {end:%d.%m.%Y %R} (CET/CEST)","{value}","9","n/e","{100 - value}"'


@layout("ENTSO-E", BERLIN, (15,), "carbon", scale=MIX)
def entsoe_generation_new(rows):
    yield '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"'
    for fuel in "Fossil Gas", "Wind Onshore", "Energy storage", "Fossil Peat":
        for start, end, value in rows:
            made = {"Fossil Gas": value, "Wind Onshore": 100 - value}.get(fuel, "n/e")
            yield f'"{start:%d/%m/%Y %T} - {end:%d/%m/%Y %T}","BZN|DE-LU","{fuel}","{made}"'


@layout("ENTSO-E", BERLIN, (60, 15), select="NL")
def entsoe_sheet(rows):
    yield from ["Day-ahead Prices,", f"{rows[0][0]:%d.%m.%Y %R} - {rows[-1][1]:%d.%m.%Y %R} - CET,"]
    for day in days(rows):
        yield from [",", f"{day[0][0]:%d.%m.%Y},", "MTU,BZN|NL", ",Day-ahead Price", ",[EUR/MWh]"]
        yield from (f"{start:%R} - {end:%R},{value}" for start, end, value in day)


@layout("ENTSO-E", BERLIN, (60,), "carbon", scale=MIX)
def entsoe_generation_sheet(rows):
    yield f"{rows[0][0]:%d.%m.%Y %R} - {rows[-1][1]:%d.%m.%Y %R} - CET/CEST,,,,"
    yield from [",,,,", ",BZN|NL,,,", "MTU,Fossil Gas,,Solar,Wind Onshore"]
    yield ",Actual Aggregated,Actual Consumption,Actual Aggregated,Actual Aggregated"
    yield ",[MW],[MW],[MW],[MW]"
    for day in days(rows):
        yield f"{day[0][0]:%d.%m.%Y},,,,"
        yield from (f"{s:%R} - {e:%R},{value},30,n/e,{100 - value}" for s, e, value in day)


def entsoe_series(rows, about, tag, values):
    minutes = round((rows[0][1].timestamp() - rows[0][0].timestamp()) / 60)
    yield f"<TimeSeries>{about}<curveType>A03</curveType><Period>"
    yield f"<timeInterval><start>{z(rows[0][0])}</start><end>{z(rows[-1][1])}</end></timeInterval><resolution>PT{minutes}M</resolution>"
    for n, value in enumerate(values):
        if n == 0 or value != values[n - 1]:
            yield f"<Point><position>{n + 1}</position><{tag}>{value}</{tag}></Point>"
    yield "</Period></TimeSeries>"


@layout("ENTSO-E", BERLIN, (60, 15))
def entsoe_price_xml(rows):
    yield '<?xml version="1.0" encoding="utf-8"?>'
    yield '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
    for day in days(rows):
        for sequence, prices in (2, [7] * len(day)), (1, [value for _, _, value in day]):
            position = "classificationSequence_AttributeInstanceComponent.position"
            about = f'<in_Domain.mRID codingScheme="A01">10Y1001A1001A82H</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name><{position}>{sequence}</{position}>'
            yield from entsoe_series(day, about, "price.amount", prices)
    yield "</Publication_MarketDocument>"


@layout("ENTSO-E", BERLIN, (60, 15), "carbon", scale=MIX)
def entsoe_generation_xml(rows):
    yield "<GL_MarketDocument>"
    gas = [value for _, _, value in rows]
    for way, code, made in [
        ("in", "B04", gas),
        ("out", "B04", [50] * len(rows)),
        ("in", "B10", [20] * len(rows)),
        ("in", "B19", [100 - value for value in gas]),
    ]:
        about = f"<{way}BiddingZone_Domain.mRID>10YNL</{way}BiddingZone_Domain.mRID><quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><MktPSRType><psrType>{code}</psrType></MktPSRType>"
        yield from entsoe_series(rows, about, "quantity", made)
    yield "</GL_MarketDocument>"


@layout("entsoe-py", BERLIN, (15,), "carbon", scale=MIX)
def entsoe_py_generation(rows):
    yield ",Fossil Gas,Fossil Gas,Hydro Pumped Storage,Wind Onshore"
    yield ",Actual Aggregated,Actual Consumption,Actual Aggregated,Actual Aggregated"
    yield "datetime,,,,"
    for start, _, value in rows:
        yield f"{start},{value},3.0,,{100 - value}"


@layout("plain table", BERLIN, (60,), unit="EUR/MWh")
def entsoe_py_prices(rows):
    yield ",0"
    yield from (f"{start},{value}" for start, _, value in rows)


@layout("gridstatus", CHICAGO, (15,), select="HB_WEST")
def gridstatus_prices(rows):
    yield ",Time,Interval Start,Interval End,Location,Location Type,Market,SPP"
    for n, (start, end, value) in enumerate(rows):
        yield f"{2 * n},{start},{start},{end},HB_WEST,Trading Hub,REAL_TIME_15_MIN,{value}"
        yield f"{2 * n + 1},{start},{start},{end},HB_PAN,Trading Hub,REAL_TIME_15_MIN,1.5"


@layout("plain table", "America/Los_Angeles", (5,), "carbon", scale=MIX)
def gridstatus_fuel_mix(rows):
    yield "Time,Interval Start,Interval End,Wind,Geothermal,Biogas,Small Hydro,Natural Gas,Batteries,Imports,Other"
    for start, end, value in rows:
        yield f"{start},{start},{end},{100 - value},0,0,0,{value},-20,30,0"


@layout("ERCOT", CHICAGO, (15,), "carbon", scale=MIX)
def ercot_fuel_workbook(rows):
    ends = [(0, minutes) for minutes in range(15, 1441, 15)]
    ends += [(1, minutes) for minutes in (75, 90, 105, 120) if rows[0][0].month == 11]
    names = [f"{end // 60 % 24}:{end % 60:02}{' (DST)' * again}" for again, end in ends]
    yield "Date,Fuel,Settlement Type,Total," + ",".join(names)
    for day in days(rows):
        gas = {(start.fold, 60 * start.hour + start.minute + 15): value for start, _, value in day}
        for fuel, base, sign in ("Gas-CC", 0, 1), ("Wind", 100, -1), ("WSL", -1, 0):
            cells = (str(base + sign * gas[end]) if end in gas else "" for end in ends)
            yield f"{day[0][0]:%m/%d/%Y},{fuel},FINAL,999," + ",".join(cells)


@layout("AEMO", "Etc/GMT-10", (30,), "demand", select="SA1")
def aemo_operational_demand(rows):
    yield "C,NEMP.WORLD,ACTUAL_OPERATIONAL_DEMAND_HH,AEMO,PUBLIC,2024/07/21,15:20:11"
    yield "I,OPERATIONAL_DEMAND,ACTUAL,3,REGIONID,INTERVAL_DATETIME,OPERATIONAL_DEMAND,WDR_ESTIMATE,LASTCHANGED"
    for _, end, value in rows:
        for region, load in ("SA1", value), ("VIC1", 3.5):
            yield f'D,OPERATIONAL_DEMAND,ACTUAL,3,{region},"{end:%Y/%m/%d %T}",{load},0,"{end:%Y/%m/%d %H:%M}:07"'


@layout("AEMO", "Etc/GMT-10", (5,), "demand", select=["B1", "SCADAVALUE"])
def aemo_units(rows):
    yield "SETTLEMENTDATE,DUID,SCADAVALUE"
    for _, end, value in rows:
        yield from (f"{end:%Y/%m/%d %T},A1,3.5", f"{end:%Y/%m/%d %T},B1,{value}")


@layout("AESO", "America/Edmonton", (60,))
def aeso_pool_price(rows):
    yield from ["Pool Price", "", '""', "", "Date (HE),Price ($),30Ravg ($),AIL Demand (MW)"]
    for start, end, value in rows[::-1]:
        hour = 3 if (start.hour, end.hour) == (1, 3) else start.hour + 1
        yield f'"{start:%m/%d/%Y} {hour:02}{"*" * start.fold}","{value}","51.5","9000.0"'


@layout("EPİAŞ", "Europe/Istanbul", (60,), "carbon", scale=MIX)
def epias_generation(rows):
    idle = dict.fromkeys(
        ["dammedHydro", "river", "importCoal", "fueloil", "naphta", "wasteheat"], 0
    )
    items = [
        {"date": start.isoformat(), "total": 107, "naturalGas": value - 4, "lng": 4}
        | {"wind": 100 - value, "importExport": 7, **idle}
        for start, _, value in rows
    ]
    return {"items": items}


@layout("NASA POWER", "UTC", (60,), "wet_bulb", scale=0.25)
def nasa_power(rows):
    yield from ["-BEGIN HEADER-", "NASA/POWER Source Native Resolution Hourly Data"]
    yield f"Dates (month/day/year): {rows[0][0]:%m/%d/%Y} through {rows[-1][0]:%m/%d/%Y} in UTC"
    yield from ["Location: Latitude  39.7   Longitude -105.0", "-END HEADER-"]
    yield "YEAR,MO,DY,HR,T2M,T2MWET,RH2M,PS"
    for start, _, value in rows:
        yield f"{start.year},{start.month},{start.day},{start.hour},{value / 4},1.5,100.0,82.5"


@layout("PVGIS", "UTC", (60,), "wet_bulb", scale=0.25, year=2024)
def pvgis_typical_year(rows):
    yield from ["Latitude (decimal degrees): 45.000", "Elevation (m): 1746.0", "month,year"]
    yield from (f"{month},{2005 + month}" for month in range(1, 13))
    yield "time(UTC),T2m,RH,G(h),WS10m,SP"
    for start, _, value in rows:
        yield f"{2005 + start.month}{start:%m%d:%H%M},{value / 4},100.0,0.0,2.5,82144.0"
    yield from ["", "T2m: 2-m air temperature (degree Celsius)", "RH: relative humidity (%)"]


@layout("plain table", BERLIN, (60,), timezone=BERLIN)
def counted_ranges(rows):
    yield "Day;Hours;Price (EUR/MWh)"
    for start, _, value in rows:
        yield f"{start:%d.%m.%Y};{period(start, 60) - 1:02}-{period(start, 60):02};{value}"


@layout("plain table", BERLIN, (60,), timezone=BERLIN)
def hour_3a_and_3b(rows):
    hours = [1, 2, "3A", "3B", *range(4, 25)]
    yield "Delivery day,Unit," + ",".join(f"Hour {hour}" for hour in hours)
    for day in days(rows):
        prices = {s.hour + 1 if s.hour != 2 else "3" + "AB"[s.fold]: value for s, _, value in day}
        cells = (str(prices.get(hour, "")) for hour in hours)
        yield f"{day[0][0]:%d.%m.%Y},EUR/MWh," + ",".join(cells)


@layout("PJM", NEW_YORK, (60,), "carbon", scale=MIX)
def pjm_fuels(rows):
    yield "datetime_beginning_utc,datetime_beginning_ept,fuel_type,mw,fuel_percentage_of_total,is_renewable"
    for start, _, value in rows:
        times = ",".join(f"{each:%m/%d/%Y %I:%M:%S %p}" for each in (start.astimezone(UTC), start))
        for fuel, made in ("Gas", value), ("Wind", 100 - value), ("Storage", 5):
            yield f"{times},{fuel},{made},0.5,False"


@layout("EPW", "Etc/GMT+7", (60,), "wet_bulb", scale=0.25)
def epw(rows):
    yield "LOCATION,Town,CO,USA,Synthetic,000000,39.8,-104.7,-7.0,1650.0"
    yield from ["DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0", "GROUND TEMPERATURES,0"]
    yield from ["HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0", "COMMENTS 1,synthetic", "COMMENTS 2,"]
    yield "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"
    for s, _, value in rows:
        yield (
            f"{s.year},{s.month},{s.day},{s.hour + 1},0,?9?9E0,{value / 4},1.5,100,83400"
            + ",9999" * 25
        )


@layout("Meteostat", "UTC", (60,), "wet_bulb", scale=0.25, timezone="UTC", unit="°C")
def meteostat_bulk(rows):
    for start, _, value in rows:
        yield f"{start:%F,%H},{value / 4},1.5,100,0.0,,240,9.4,,1013.2,,3"


@layout("Meteostat", "UTC", (60,), "wet_bulb", scale=0.25, timezone="UTC", unit="°C")
def meteostat_yearly(rows):
    yield "year,month,day,hour,temp,temp_source,rhum,rhum_source,pres,pres_source"
    for s, _, value in rows:
        yield f"{s.year},{s.month},{s.day},{s.hour},{value / 4},dwd,100,dwd,1013.2,dwd"


@layout("NSRDB", "Etc/GMT+7", (30,), "wet_bulb", scale=0.25)
def nsrdb(rows):
    yield "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,Temperature Units"
    yield "NSRDB,149190,39.73,-105.18,-7,1820,-7,c"
    yield "Year,Month,Day,Hour,Minute,Temperature,Relative Humidity,Pressure"
    for s, _, value in rows:
        yield f"{s.year},{s.month},{s.day},{s.hour},{s.minute},{value / 4},100,810"


@layout("Prometheus", "UTC", (5,), "demand", "api")
def prometheus_counter(rows):
    totals = np.cumsum([500, *(value / 12 for _, _, value in rows)])
    totals[20:] -= totals[19]  # the server restarts
    times = [rows[0][0], *(end for _, end, _ in rows)]
    result = [
        {
            "metric": {"__name__": "http_requests_total", "job": job},
            "values": [
                [t.timestamp(), str(total * size)] for t, total in zip(times, totals, strict=True)
            ],
        }
        for job, size in (("api", 1), ("web", 3))
    ]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


@layout("plain table", "UTC", (60, 5), "demand", scale=3600)
def grafana_rate(rows):
    yield '"Time","sum(rate(http_requests_total{endpoint=""/v1/chat""}[$__rate_interval]))"'
    yield from (f"{end.timestamp() * 1000:.0f},{value}" for _, end, value in rows)


@layout("plain table", "UTC", (60, 15), "demand", scale=6)
def grafana_increase(rows):
    yield "Time,increase(vllm:prompt_tokens_total[10m])"
    yield from (f"{end.timestamp() * 1000:.0f},{value}" for _, end, value in rows)


@layout("plain table", BERLIN, (30,), "demand", scale=50 * 3600, timezone=BERLIN)
def grafana_formatted(rows):
    yield from ["sep=,", '"Time","api"']
    for start, _, value in rows:
        rate = f"{value * 50} req/s" if value < 20 else f"{value / 20}K req/s"
        yield f"{start:%F %T},{rate}"


@layout("Grafana", "UTC", (60,), "demand", scale=3600)
def grafana_frames(rows):
    schema = {
        "meta": {"executedQueryString": "Expr: sum(rate(http_requests_total[5m]))\nStep: 1h0m0s"},
        "fields": [{"name": "Time", "type": "time"}, {"name": "Value", "type": "number"}],
    }
    columns = [[round(end.timestamp() * 1000) for _, end, _ in rows], [row[2] for row in rows]]
    return {"results": {"A": {"frames": [{"schema": schema, "data": {"values": columns}}]}}}


@layout("CloudWatch", "UTC", (60,), "demand", unit="requests")
def cloudwatch_data(rows):
    times, counts = zip(
        *((start.isoformat(), value) for start, _, value in rows[::-1]), strict=True
    )
    result = {"Id": "m1", "Label": "RequestCount", "Timestamps": times, "Values": counts}
    return {"MetricDataResults": [result | {"StatusCode": "Complete"}], "Messages": []}


@layout("CloudWatch", "UTC", (5,), "demand", scale=12, unit="requests")
def cloudwatch_statistics(rows):
    points = [
        {"Timestamp": start.isoformat(), "Average": 1.0, "Sum": value, "Unit": "Count"}
        for start, _, value in sorted(rows, key=lambda row: row[0].minute)
    ]
    return {"Label": "RequestCount", "Datapoints": points}


@layout("plain table", "UTC", (5,), "demand", scale=12, timezone="UTC", cumulative=False)
def cloudwatch_console(rows):
    yield from ["Id,m1", "StatusCode,Complete", "Messages,", "Full label,AWS/ELB RequestCount"]
    yield "Label,RequestCount"
    yield from (f"{start:%Y/%m/%d %T},{value}" for start, _, value in rows)

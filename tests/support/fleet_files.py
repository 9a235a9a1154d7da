"""Small fleet files for tests."""

SITE = {"capacity": "2", "price": "50", "carbon": "0.4", "water": "2"}
PERIOD = "start = 2024-03-01\nend = 2024-03-02"


def write_fleet(folder, top=PERIOD, site=None, gateway=None, more=""):
    """Write a fleet whose site A and gateway A take the given keys. None removes a key."""
    tables = {"sites.A": SITE | (site or {}), "gateways.A": {"demand": "1"} | (gateway or {})}
    lines = ["version = 1", top]
    for name, keys in tables.items():
        lines += [f"[{name}]", *(f"{key} = {value}" for key, value in keys.items() if value)]
    path = folder / "fleet.toml"
    path.write_text("\n".join([*lines, more]), encoding="utf-8")
    return path


def site_table(name, *lines):
    return "\n".join([f"[sites.{name}]", *(f"{k} = {v}" for k, v in SITE.items()), *lines, ""])


def write_trace(path, header, values, first=0):
    """Write hourly rows from hour `first` of March 2024, and return the file's name in quotes."""
    rows = [
        f"2024-03-{hour // 24 + 1:02}T{hour % 24:02}:00Z,{value}"
        for hour, value in enumerate(values, first)
    ]
    path.write_text("\n".join([f"time,{header}", *rows]), encoding="utf-8")
    return f'"{path.name}"'

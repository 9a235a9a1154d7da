"""Users' own fleets, described in a TOML file."""

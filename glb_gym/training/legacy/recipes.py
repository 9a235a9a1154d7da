"""The rules of version 1's recipes and of guided ones, on tables of settings."""

import warnings
from collections.abc import Mapping
from typing import Any

from glb_gym.data.datasets import parse_source

Settings = Mapping[str, Any]

_NEW_KEYS = (
    *("algorithm", "observation", "history_hours", "hold_hours"),
    *("limits", "challenges", "temperature"),
)
_NEW_VALUES = {"action": "dual", "network": "residual"}


def is_legacy(settings: Settings) -> bool:
    """Tell whether a recipe needs the `LegacyLearner`."""
    return settings["version"] < 2 or settings["network"] == "guided"


def version_of(given: Settings) -> Any:
    """Return the version that is stated, or else the earliest that has all the given settings."""
    newer = [f'{key} = "{value}"' for key, value in _NEW_VALUES.items() if given.get(key) == value]
    newer += [key for key in _NEW_KEYS if key in given]
    version = given.get("version", 2 if newer else 1)
    if newer and version != 2:
        raise ValueError(f"{newer[0]} needs version = 2, which has other defaults too.")
    return version


def warn_of_unstated_version(settings: Settings) -> None:
    """Say what a recipe trains, if it has fallen back on version 1."""
    if settings["version"] == 1:
        warnings.warn(
            "This recipe states no version, so it is of version 1: PPO with a {network} network, "
            "{action} actions and the raw observation. Pass version=1 to keep that, or version=2 "
            "for the defaults of glb-gym train: dual actions and the summary.".format(**settings),
            stacklevel=3,
        )


def own_settings(settings: Settings, version: int) -> dict[str, Any]:
    """Leave out later keys that a recipe does not use, so that stored runs keep their identity."""
    unused = () if settings.get("challenges") else ("challenges",)
    lacking = _NEW_KEYS if version < 2 else unused
    return {key: value for key, value in settings.items() if key not in lacking}


def check_guided(settings: Settings) -> None:
    """Refuse what a guided network cannot do, and what no other can."""
    if settings["network"] != "guided":
        if settings["imitation"]:
            raise ValueError('imitation needs network = "guided".')
    elif (settings["action"], settings["observation"]) != ("price", "raw"):
        raise ValueError("A guided network has its own action and observation. Drop them.")
    elif settings["history_hours"]:
        raise ValueError("A guided network reads no history. Drop history_hours.")


def earlier_sources(settings: Settings) -> list[dict[str, Any]]:
    """Return each `training` and `validation` that an older checkpoint's recipe may have meant.

    `world` then had the prices of its revision 1, and with no split it was the test year.
    """

    def earlier(options: dict[str, Any], unsplit: dict[str, str]) -> dict[str, Any]:
        source, options = parse_source(options["source"], options)
        defaults = {"revision": 1, **unsplit} if source == "world" else {}
        return defaults | options | {"source": source}

    parts = "training", "validation"
    return [
        {part: [earlier(options, unsplit) for options in settings[part]] for part in parts}
        for unsplit in ({}, {"split": "test"})
    ]

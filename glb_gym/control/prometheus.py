"""Hourly values from a Prometheus server. No message holds the token."""

import os
import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import requests

from glb_gym.arrays import Array
from glb_gym.control.clock import hour_of
from glb_gym.data.fleets.schema import Prometheus
from glb_gym.errors import DataError

MOST_HOURS = 672
"""How far back a query reaches. Its 8,064 points are within the server's limit of 11,000."""

_STEP, _HOUR = 300, 3600  # Seconds.
_LAST_HOURS = 3  # What to ask for if the server does not give more.


class Client:
    """Asks one server. Once a kind of query has timed out, others like it do not wait again."""

    def __init__(self, settings: Prometheus, folder: Path) -> None:
        self._settings, self._folder = settings, folder
        self._unanswered: dict[str, DataError] = {}

    def since(
        self, query: str, first: int, now: datetime, with_present: bool
    ) -> tuple[Array, str | None]:
        """Return the hours that are over, the value `now` if it is wanted, and the first problem.

        The past and the present may each fail alone. Only if both do is it an error.
        """
        hour, problems = hour_of(now), []
        values = np.full(hour - first + with_present, np.nan)
        if with_present:
            try:
                samples = self._samples("query", {"query": query, "time": f"{now.timestamp():.3f}"})
                values[-1] = samples[-1, 1] if len(samples) else np.nan
            except DataError as error:
                problems.append(str(error))
        for start in (first, hour - _LAST_HOURS):
            try:
                values[start - first : hour - first] = self.hourly(query, start, hour)
                break
            except DataError as error:
                problems.append(f"Its last {hour - start} hours cannot be had. {error}")
        if values[-1] < 0:
            problems.insert(0, f"The query gives a negative number, {values[-1]:g}.")
        values[values < 0] = np.nan
        if np.isnan(values[-1]):
            problems.append("The query matches no series, or gives no finite number.")
        if np.isnan(values).all():
            raise DataError(problems[0])
        return values, problems[0].partition("\n")[0] if problems else None

    def hourly(self, query: str, start: int, end: int) -> Array:
        """Return the mean of each hour from `start` up to `end`, or NaN where it has no sample.

        It is sampled in the middle of every five minutes, so no hour draws on a later one.
        """
        span = {"start": start * _HOUR + _STEP // 2, "end": end * _HOUR - _STEP // 2}
        times, values = self._samples("query_range", {"query": query, "step": _STEP, **span}).T
        hours = (times // _HOUR).astype(int) - start
        inside = (hours >= 0) & (hours < end - start)
        counts = np.bincount(hours[inside], minlength=end - start)
        sums = np.bincount(hours[inside], values[inside], end - start)
        return sums / np.where(counts > 0, counts, np.nan)

    def _samples(self, endpoint: str, parameters: dict[str, Any]) -> Array:
        """Return the finite samples of the one series that answers, as rows of time and value."""
        answer = self._ask(endpoint, parameters)
        try:
            kind, result = answer["data"]["resultType"], answer["data"]["result"]
            series = [{"value": result}] if kind == "scalar" else result
            pairs = [pair for line in series for pair in line.get("values") or [line["value"]]]
            samples = np.array(pairs, np.float64).reshape(-1, 2)
        except (AttributeError, LookupError, TypeError, ValueError):
            raise DataError(f"{self._settings.url} gave no series of numbers.") from None
        if len(series) > 1:
            raise DataError(f"The query gives {len(series)} series. Put it inside sum(...).")
        return samples[np.isfinite(samples).all(axis=1)]

    def _ask(self, endpoint: str, parameters: dict[str, Any]) -> Any:
        is_long = parameters.get("end", 0) - parameters.get("start", 0) > _LAST_HOURS * _HOUR
        kind = f"long {endpoint}" if is_long else endpoint
        if kind in self._unanswered:
            raise self._unanswered[kind]
        settings, token = self._settings, self._token()
        auth: Any = partial(_with_bearer, token) if token else None
        if settings.username is not None:
            auth = settings.username.encode(), token.encode()
        # A proxy from the environment could read plain HTTP, token and all. HTTPS it only tunnels.
        proxies = (
            dict.fromkeys(("http", "https"), settings.proxy) if settings.proxy else {"http": ""}
        )
        try:
            response = requests.get(
                f"{settings.url.rstrip('/')}/api/v1/{endpoint}",
                parameters,
                headers=settings.headers,
                proxies=proxies,
                timeout=settings.timeout,
                allow_redirects=False,
                auth=auth,
            )
        except (requests.RequestException, OSError, ValueError) as error:
            # The error's own text may quote the request.
            cause = type(error).__name__
            self._unanswered[kind] = DataError(f"{settings.url} did not answer ({cause}).")
            raise self._unanswered[kind] from None
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if response.status_code == 200:
            if isinstance(answer, dict) and _is_partial(answer):
                raise DataError(f"{settings.url} marks its answer as partial, or warns of it.")
            return answer
        reason = ""
        if isinstance(answer, dict) and answer.get("errorType") in ("bad_data", "execution"):
            reason = str(answer.get("error"))
            sent = response.request.headers.get("Authorization", "")[6:].strip()
            for secret in (token, sent, *settings.headers.values()):
                reason = reason.replace(secret, "***") if secret else reason
            reason = f": {reason:.200}"
        mend = " Check the token." if response.status_code in (401, 403) else ""
        raise DataError(
            f"{settings.url} answered with status {response.status_code}{reason}.{mend}"
        )

    def _token(self) -> str:
        """Return the token, or "" if none is set.

        No message names its source, in case a user has put the token itself there.
        """
        settings = self._settings
        if settings.token_env is not None:
            key, token = "token_env", os.environ.get(settings.token_env, "")
        elif settings.token_file is not None:
            key = "token_file"
            try:
                path = self._folder / Path(settings.token_file).expanduser()
                token = path.read_text("utf-8-sig")
            except (OSError, RuntimeError, ValueError):
                raise DataError("The file that token_file names cannot be read.") from None
        else:
            return ""
        if not re.fullmatch(r"[ -~]+", token := token.strip()):
            raise DataError(f"What {key} names is not set, or is not one line of ASCII.")
        return token


def _is_partial(answer: dict[str, Any]) -> bool:
    """Some versions of Prometheus put mere hints on a query's style among their warnings."""
    warnings = answer.get("warnings") or []
    warnings = warnings if isinstance(warnings, list) else [warnings]
    return bool(answer.get("isPartial")) or any(
        not str(warning).startswith("PromQL info") for warning in warnings
    )


def _with_bearer(token: str, request: requests.PreparedRequest) -> requests.PreparedRequest:
    """Add a token. Unlike a plain header, it is not replaced by an entry in ~/.netrc."""
    request.headers["Authorization"] = f"Bearer {token}"
    return request

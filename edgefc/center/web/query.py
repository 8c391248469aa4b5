"""A request's parameters, checked. A wrong one is a `UsageError`, which is answered with 400."""

import re
from typing import get_args

from starlette.exceptions import HTTPException
from starlette.requests import Request

from edgefc.center.status.view import CenterView
from edgefc.core.errors import UsageError, suggestion
from edgefc.core.readings import MEASURES
from edgefc.core.times import parse_time
from edgefc.protocol.fields import MAX_DEVICE_STATIONS, YEAR_2200
from edgefc.protocol.messages import EventKind

MOST_HOURS = 24 * 3660
MOST_EVENTS = 10_000
MOST_STATIONS = MAX_DEVICE_STATIONS


class Query:
    """Reads the parameters that several routes share."""

    def __init__(self, request: Request, view: CenterView) -> None:
        self._given, self._view = request.query_params, view

    def number(self, name: str, default: int, most: int) -> int:
        """Return a whole number from 1 to `most`."""
        text = self._given.get(name, str(default))
        if not re.fullmatch("[0-9]{1,6}", text) or not 1 <= int(text) <= most:
            raise UsageError(f"{name} must be a whole number from 1 to {most}.")
        return int(text)

    def range(self) -> tuple[int | None, int | None]:
        """Return `from` and `until`, which are local unless they have an offset."""
        start, until = self._time("from"), self._time("until")
        if start is not None and until is not None and until <= start:
            raise UsageError(
                "until must be after from. It is exclusive: for one day, give the next."
            )
        return start, until

    def kinds(self) -> tuple[str, ...]:
        """Return the kinds of event that are asked for."""
        kinds = tuple(self._given.getlist("kind"))
        for kind in kinds:
            if kind not in get_args(EventKind):
                hint = suggestion(kind[:100], get_args(EventKind))
                raise UsageError(f"There is no such kind of event. {hint}")
        return kinds

    def station(self) -> str:
        """Return the known station that `id` names."""
        if (station := self._given.get("id")) is None:
            raise UsageError("Name a station with ?id=.")
        return self._known(station)

    def stations(self) -> list[str]:
        """Return the stations of `corridor` or of `device`, or those that each `id` names."""
        if (name := self._given.get("corridor")) is not None:
            return self._of_corridor(name)
        if (device := self._given.get("device")) is not None:
            if not (stations := self._view.station_ids(device)):
                raise HTTPException(404, "That device owns no station. /api/stations has owners.")
            return stations
        ids = list(dict.fromkeys(self._given.getlist("id")))
        if len(ids) > MOST_STATIONS:
            raise UsageError(f"Name at most {MOST_STATIONS} stations.")
        return [self._known(station) for station in ids] or [self.station()]

    def _of_corridor(self, name: str) -> list[str]:
        main = self._view.config.measure
        if (measure := self._given.get("measure", main)) not in MEASURES:
            raise UsageError(f"measure must be one of {', '.join(MEASURES)}.")
        corridor = next((one for one in self._view.corridors() if one.name == name), None)
        if corridor is None or measure not in corridor.measures:
            raise HTTPException(404, f"No such corridor has {measure}. /api/corridors lists them.")
        known, suffixes = set(self._view.station_ids()), [f":{measure}"] + [""] * (measure == main)
        return [s + end for s in corridor.stations for end in suffixes if s + end in known]

    def _known(self, station: str) -> str:
        if not self._view.knows(station):
            raise HTTPException(404, "There is no such station. /api/stations lists them.")
        return station

    def _time(self, name: str) -> int | None:
        if (text := self._given.get(name)) is None:
            return None
        # In an address, a plus sign that was not escaped arrives as a space.
        text = re.sub(r"(?<=:[0-9]{2}) (?=[0-9]{2}(:?[0-9]{2})?$)", "+", text[:100])
        try:
            time = parse_time(text, str(self._view.config.timezone))
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
        return min(max(time, 0), YEAR_2200)  # which is all that an archive can hold

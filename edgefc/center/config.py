"""center.toml. This module is light, so that `edgefc status` can read it."""

import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct
from msgspec.structs import replace

from edgefc.core.readings import Measure
from edgefc.core.settings import Duration, Interval, Zone, read_settings
from edgefc.core.times import DAY, HOUR, MINUTE, WEEK
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.messages import EventKind

USUAL_LISTEN = "127.0.0.1:8080"
SHORTEST_WINDOW_S = 2 * DAY  # no model can be fitted on less
USUAL_WINDOW_S = 8 * WEEK
CALENDAR_WINDOW_S = 156 * WEEK  # three turns of the seasons

_LISTEN = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})")


class RolloutSettings(Struct, frozen=True, kw_only=True):
    """The `[rollout]` table: how a model is tried on canary devices."""

    staged_above: Annotated[int, Meta(ge=1)] = 5  # devices; a smaller fleet has none to spare
    first_devices: Annotated[int, Meta(ge=1)] = 3
    longest_trial: Duration = Duration(6 * HOUR)


class WebhookSettings(Struct, frozen=True, kw_only=True):
    """A `[[webhook]]` table: where events are posted. The URL is a secret, and is never shown."""

    url: str
    kinds: tuple[EventKind, ...] | None = None  # all, if left out

    def __post_init__(self) -> None:
        if not _is_web_address(self.url):
            raise ValueError(
                'url must be like "https://HOST/PATH", with any space or accent percent-encoded'
            )
        if self.kinds == ():
            raise ValueError("kinds is empty, so nothing would be posted. Leave it out for all")

    def __repr__(self) -> str:
        return f"WebhookSettings(url=..., kinds={self.kinds})"


class CenterConfig(BrokerSettings, frozen=True, kw_only=True):
    """Every key of center.toml."""

    broker: str
    timezone: Zone
    state_dir: Path = Path("center")
    interval: Interval = Interval(5 * MINUTE)
    signing_key: Path = Path("keys/center.key")
    listen: str = USUAL_LISTEN
    page_password_file: Path | None = None

    stations: Path | None = None
    edges: Path | None = None
    holidays: str | None = None  # a region or a file
    weather: Path | None = None
    segments: Path | None = None
    travel_times: Path | None = None

    model: str = "blend"  # a name or a recipe file
    measure: Measure = "count"
    further_measures: tuple[Literal["speed", "occupancy"], ...] = ("speed", "occupancy")
    horizons: Annotated[int, Meta(ge=1, le=96)] = 12
    window: Duration | None = None
    refit_every: Duration = Duration(DAY)
    refit_timeout: Duration = Duration(6 * HOUR)
    workers: Annotated[int, Meta(ge=1, le=1024)] = 1
    scheduler: str | None = None
    rollout: RolloutSettings = RolloutSettings()
    speed_unit: Literal["mph", "km/h"] | None = None  # a label for the page; nothing is converted
    webhook: tuple[WebhookSettings, ...] = ()

    def __post_init__(self) -> None:
        BrokerSettings.__post_init__(self)
        parse_listen(self.listen)
        if self.window is not None and self.window < SHORTEST_WINDOW_S:
            raise ValueError('window must be at least "2d". Four weeks or more is best')
        if bool(self.travel_times) != bool(self.segments):
            raise ValueError("segments and travel_times go together. Give both, or neither")

    def window_s(self, model_kind: str) -> int:
        """How far back a refit of this kind of model reads."""
        usual = CALENDAR_WINDOW_S if model_kind == "calendar" else USUAL_WINDOW_S
        return int(self.window or usual)


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_server = bool(parts.hostname) and parts.port != 0
    except ValueError:  # whose text would quote the URL
        return False
    return has_server and parts.scheme in ("http", "https") and bool(re.fullmatch("[!-~]+", url))


def parse_listen(text: str) -> tuple[str, int]:
    """
    >>> parse_listen("[::1]:8080")
    ('::1', 8080)
    """
    match = _LISTEN.fullmatch(text)
    if not match or int(match[3]) >= 2**16:
        raise ValueError('listen must be a host and a port, like "127.0.0.1:8080"')
    return match[1] or match[2], int(match[3])


def read_config(path: Path) -> CenterConfig:
    """Read and check center.toml.

    Every path in the result is absolute, defaults and files named in place of names included.
    """
    config = read_settings(path, CenterConfig)
    folder = path.absolute().parent

    def name_or_file(name: str) -> str:
        file = folder / Path(name).expanduser()
        return str(file) if file.suffix or file.is_file() else name

    return replace(
        config,
        state_dir=folder / config.state_dir,
        signing_key=folder / config.signing_key,
        model=name_or_file(config.model),
        holidays=config.holidays and name_or_file(config.holidays),
    )

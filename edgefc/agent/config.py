"""agent.toml. This module stays light, so that `edgefc status` is quick."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, structs

from edgefc.core.settings import Duration, Interval, Zone, read_settings
from edgefc.core.times import DAY, HOUR, MINUTE
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.fields import Id
from edgefc.protocol.topics import CENTER


class AgentConfig(BrokerSettings, frozen=True, kw_only=True):
    """The keys of agent.toml. Its tables are checked in `edgefc.agent.setup`."""

    device: Id
    state_dir: Path = Path("state")
    interval: Interval = Interval(5 * MINUTE)
    timezone: Zone = Zone("UTC")
    trusted_keys: tuple[Path, ...] = ()
    sync_every: Duration = Duration(HOUR)
    publish_neighbors: Literal["when-silent", "always"] = "when-silent"
    neighbor_wait: Duration | None = None
    retention: Duration = Duration(90 * DAY)
    max_store_mb: Annotated[float, Meta(ge=0.25, le=1e6)] = 256
    source: tuple[dict[str, Any], ...] = ()
    modbus_output: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        BrokerSettings.__post_init__(self)
        if self.device == CENTER:
            raise ValueError(f'the device id "{CENTER}" belongs to the center. Choose another')

    @property
    def interval_s(self) -> int:
        return int(self.interval)


def read_config(path: Path) -> AgentConfig:
    """Read agent.toml, with its paths made absolute."""
    config = read_settings(path, AgentConfig)
    return structs.replace(config, state_dir=path.absolute().parent / config.state_dir)

"""A configuration with its tables checked."""

from dataclasses import dataclass
from pathlib import Path

from edgefc.agent.config import AgentConfig, read_config
from edgefc.agent.intake import Intake, SourceConfig, check_sources
from edgefc.agent.modbus.server import ModbusOutput
from edgefc.core.errors import EdgefcError
from edgefc.core.settings import to_settings
from firmware_bridge.replay import ReplaySettings


@dataclass(frozen=True)
class Setup:
    """An agent's configuration, with its sources and outputs checked."""

    config: AgentConfig
    sources: list[SourceConfig]
    modbus_output: ModbusOutput | None

    @property
    def is_replay(self) -> bool:
        return any(isinstance(source.settings, ReplaySettings) for source in self.sources)

    def list_stations(self) -> tuple[str, ...]:
        """The stations of all sources. A replay that names none is read for them."""
        if all(source.stations for source in self.sources):
            return tuple(station for source in self.sources for station in source.stations)
        intake = Intake(
            self.sources, interval_s=self.config.interval_s, timezone=self.config.timezone
        )
        intake.close()
        return intake.stations


def read_setup(path: Path) -> Setup:
    """Read agent.toml and check its tables, without opening any source."""
    config, folder = read_config(path), path.absolute().parent
    if not config.source:
        raise EdgefcError(
            f"{path}: there is nothing to read. Add a [[source]] table with `edgefc probe --add`."
        )
    sources = check_sources(config.source, str(path), folder, config.timezone)
    if config.modbus_output is None:
        return Setup(config, sources, None)
    output = to_settings(config.modbus_output, ModbusOutput, f"{path}, [modbus_output]", folder)
    return Setup(config, sources, output)

"""The files that center.toml names. Each refit reads them afresh."""

from dataclasses import replace
from datetime import UTC, datetime

from edgefc.center.archive.retired import Retired
from edgefc.center.config import CenterConfig
from edgefc.center.database import open_database
from edgefc.core.errors import EdgefcError
from edgefc.forecast.bundles.keys import read_signing_key
from edgefc.training.data import Surroundings
from edgefc.training.inputs import read_surroundings
from edgefc.training.recipes import load_recipe


def load_surroundings(config: CenterConfig, years: range) -> Surroundings:
    """Read the stations, edges, segments, holidays and weather."""
    return read_surroundings(
        str(config.timezone),
        years,
        stations=config.stations,
        edges=config.edges,
        segments=config.segments,
        holidays=config.holidays,
        weather=config.weather,
    )


def current_surroundings(config: CenterConfig, years: range) -> Surroundings:
    """As `load_surroundings`, as if the files knew of the retired and renamed stations."""
    surroundings = load_surroundings(config, years)
    with open_database(config) as database:
        return replace(
            surroundings, topology=Retired.read(database).apply_to(surroundings.topology)
        )


def check_inputs(config: CenterConfig) -> None:
    """Refuse at the start what would otherwise fail at the first refit, perhaps days later."""
    read_signing_key(config.signing_key)
    load_recipe(config.model)
    year = datetime.now(UTC).year
    load_surroundings(config, range(year, year + 1))
    if config.travel_times and not config.travel_times.exists():
        raise EdgefcError(f"{config.travel_times}: there is no such file. Check travel_times.")

import numpy as np
import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.times import parse_time
from edgefc.files.side_tables.weather import read_weather

ZONE = "Europe/Berlin"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "weather.csv").write_text(text, encoding="utf-8")
        return read_weather(tmp_path / "weather.csv", ZONE)

    return read


def hourly(header, *rows):
    lines = [f"2024-01-15T{hour:02}:00,{row}" for hour, row in enumerate(rows)]
    return "\n".join([f"time,{header}", *lines]) + "\n"


def columns(weather):
    return dict(zip(weather.panel.stations, weather.panel.values.T.tolist(), strict=True))


@pytest.mark.parametrize(
    ("header", "cell", "variable", "expected"),
    [
        ("temperature_2m (°C)", "10", "temperature", 10),
        ("Temp (°F)", "50", "temperature", 10),
        ("temp_k", "283.15", "temperature", 10),
        ("temp", "283.15", "temperature", 10),
        ("HourlyDryBulbTemperature", "86", "temperature", 30),
        ("wind_speed_10m (km/h)", "36", "wind_speed", 10),
        ("sknt", "10", "wind_speed", 5.144),
        ("Precip. Amount (in)", "0.5", "rain", 12.7),
        ("rain_3h", "6", "rain", 2),
        ("snowfall (cm)", "2", "snow", 20),
        ("Stn Press (kPa)", "101.3", "pressure", 1013),
        ("pressure_msl (hPa)", "1013", "pressure", 1013),
        ("pressure", "29.92", "pressure", 1013.2),
        ("sunshine_duration (s)", "1800", "sunshine", 30),
        ("relative_humidity_2m (%)", "80", "humidity", 80),
        ("clouds_all", "75", "cloud_cover", 75),
        ("glaze ice", "yes", "glaze_ice", 1),
    ],
)
def test_units_come_from_the_header_or_else_the_values(read, header, cell, variable, expected):
    weather = read(hourly(header, cell, cell, cell))
    assert columns(weather) == {variable: pytest.approx([expected] * 3, rel=1e-3)}
    assert weather.panel.start == parse_time("2024-01-15", ZONE)
    assert not weather.warnings


def test_lookalike_columns_are_passed_over(read):
    header = "dew_point,temp_min,feels_like,temp,wind_deg,wind_gust,wind_speed,snow_depth"
    found = columns(read(hourly(header, *["1,2,3,4,180,9,5,30"] * 2)))
    assert found == {"temperature": [4, 4], "wind_speed": [5, 5]}


def test_impossible_values_are_set_aside_and_named_by_line(read):
    weather = read(hourly("temp_k,rain_1h", "280,0", "0,T", "281,9831.3", "-9999,M", "282,wet"))
    assert np.isnan(weather.panel.values).T.tolist() == [[0, 1, 0, 1, 0], [0, 0, 1, 1, 1]]
    cold, word, flood = weather.warnings
    assert "line 3" in cold and "temp_k" in cold
    assert "line 6" in word and "line 4" in flood and "9831.3" in flood


def test_a_daily_file_is_spread_over_its_hours(read):
    days = "".join(f"1766;202401{day};{day},5;24,0;eor\n" for day in (15, 16, 18))
    days += "1766;20240119;1,5;0,0;eor\n"
    found = columns(read(f"STATIONS_ID;MESS_DATUM;TMK;RSK;eor\n{days}"))
    np.testing.assert_array_equal(
        found["temperature"], np.repeat([15.5, 16.5, np.nan, 18.5, 1.5], 24)
    )
    assert np.nansum(found["rain"]) == 72


def test_words_give_conditions_a_repeated_hour_is_averaged_and_blank_rain_is_none(read):
    text = hourly("rain_1h,weather_main", ",Clear", "2,Rain", ",Snow") + "2024-01-15T02:00,,Fog\n"
    assert columns(read(text)) == {
        "rain": [0, 2, 0],
        "raining": [0, 1, 0],
        "snowing": [0, 0, 0.5],
        "fog": [0, 0, 0.5],
    }


def test_a_file_without_weather_is_refused_with_its_columns(read):
    with pytest.raises(EdgefcError, match=r'no column holds weather.*"count"'):
        read(hourly("count", "1", "2"))

"""The Prometheus rules, as Prometheus's own checker runs them."""

import json


def alert(name, at, summary=None, /, **labels):
    fired = [{"exp_labels": labels, "exp_annotations": {"summary": summary}}] if summary else []
    return {"eval_time": at, "alertname": name, "exp_alerts": fired}


def test_stale_forecasts_and_unusual_traffic_raise_alerts(deploy, run, tmp_path):
    rules = deploy / "prometheus-alerts.yml"
    run("promtool", "check", "rules", "--lint-fatal", rules)
    series = {
        'edgefc_device_stale_stations{device="cabinet-7"}': "0x4 9x20",
        'edgefc_station_unusual_traffic_ratio{name="YUKON"}': "_x9 2.03x5",
    }
    stale = "9 of the stations of cabinet-7 have no current forecast."
    unusual = "Traffic at YUKON is 203% of typical."
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "alert_rule_test": [
            alert("EdgefcForecastsStale", "10m"),
            alert("EdgefcForecastsStale", "16m", stale, device="cabinet-7", severity="page"),
            alert("EdgefcUnusualTraffic", "5m"),
            alert("EdgefcUnusualTraffic", "12m", unusual, name="YUKON", severity="ticket"),
        ],
    }
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(rules)], "tests": [test]}))
    assert "SUCCESS" in run("promtool", "test", "rules", tmp_path / "test.yml").stdout

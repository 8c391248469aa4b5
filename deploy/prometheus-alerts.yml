# Example alert rules for a Prometheus that scrapes the center's /metrics as the job "edgefc".
groups:
  - name: edgefc
    rules:
      - alert: EdgefcCenterDown
        expr: up{job="edgefc"} == 0 or edgefc_broker_connected == 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The center is down, or cannot reach the broker."}
      - alert: EdgefcDeviceOffline
        expr: edgefc_device_online == 0 and on (instance) edgefc_broker_connected == 1
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.device }} is offline."}
      - alert: EdgefcBacklogStuck
        expr: edgefc_device_backlog_readings > 1000 and edgefc_device_online == 1
        for: 1h
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.device }} is online, yet its backlog stays."}
      - alert: EdgefcReadingsLost
        expr: delta(edgefc_device_lost_readings[1h]) > 0
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.device }} dropped readings that the center never had."}
      - alert: EdgefcDetectorFault
        expr: edgefc_device_faulty_detectors > 0
        for: 1h
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.device }} has a faulty detector or source."}
      - alert: EdgefcClockOff
        expr: abs(edgefc_device_clock_ahead_seconds) > 60
        for: 1h
        labels: {severity: ticket}
        annotations: {summary: "The clock of {{ $labels.device }} is over a minute off."}
      - alert: EdgefcRefitFailed
        expr: increase(edgefc_refits_failed_total[1d]) > 0
        labels: {severity: ticket}
        annotations: {summary: "A refit failed. The page's Models view says why."}
      - alert: EdgefcWorseThanLastValue
        expr: edgefc_live_mae > edgefc_live_last_value_mae
        for: 6h
        labels: {severity: ticket}
        annotations: {summary: "Forecasts are worse than holding the last value."}
      - alert: EdgefcForecastsStale
        expr: edgefc_device_stale_stations > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: "{{ $value }} of the stations of {{ $labels.device }} have no current forecast."}
      - alert: EdgefcUnusualTraffic
        expr: edgefc_station_unusual_traffic_ratio
        labels: {severity: ticket}
        annotations: {summary: "Traffic at {{ $labels.name }} is {{ $value | humanizePercentage }} of typical."}

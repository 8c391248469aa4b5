"""Follow a network's forecasts with nothing but paho-mqtt.

python examples/subscribe.py 127.0.0.1 1883 i105
"""

import json
import sys

import paho.mqtt.client as mqtt

host, port, network = sys.argv[1:]
best = {}  # the rank of the forecast in use, by station


def on_connect(client, userdata, flags, reason, properties):
    if reason.is_failure:
        sys.exit(f"the broker said: {reason}")
    # Subscribing here renews the subscription after every reconnect.
    client.subscribe(f"edgefc/v1/{network}/forecast/+/+", qos=1)


def on_message(client, userdata, message):
    if not message.payload:  # a neighbor has stopped standing in
        return
    try:
        forecast = json.loads(message.payload)
        station, origin = forecast["station"], forecast["origin"]
        # The newest origin wins, and among equals the station's own device. Times sort as text.
        rank = (origin, forecast["role"] == "own")
        if rank > best.get(station, ("", False)):
            print(station, origin, forecast["device"], forecast["value"][0], flush=True)
            best[station] = rank
    except (ValueError, LookupError, TypeError):
        print(f"not a forecast on {message.topic!r}", file=sys.stderr)


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
# For the shipped broker, on port 8883: client.tls_set("ca.crt", "reader.crt", "reader.key")
client.on_connect = on_connect
client.on_message = on_message
client.connect(host, int(port))
client.loop_forever()

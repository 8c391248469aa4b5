#!/bin/sh
# Print each forecast for one station as a line of JSON, from whichever device made it.
# Further arguments go to mosquitto_sub. In a station's id, write / + # % as %2F %2B %23 %25.
#
#   examples/subscribe.sh i105 716414 -h 127.0.0.1
#   examples/subscribe.sh i105 716414 -h broker.example -p 8883 \
#       --cafile ca.crt --cert reader.crt --key reader.key
set -eu
topic="edgefc/v1/${1:?name the network}/forecast/${2:?name the station, or + for all}/+"
shift 2
exec mosquitto_sub --qos 1 --topic "$topic" "$@"

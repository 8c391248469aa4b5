"""An SNMP agent with a controller's quirks, which snmpd cannot be given: v1 only, and `tooBig`."""

import socket
import threading

from pyasn1.codec.ber.decoder import decode
from pyasn1.codec.ber.encoder import encode
from pysnmp.proto import api

from firmware_bridge.ntcip import OCCUPANCY, PERIOD, ROWS, SEQUENCE, VOLUME
from tests.support.controllers import Peer


class QuirkyController(Peer):
    """Answers version 1 alone, for `most` objects at a time. `asked` lists the requests' sizes."""

    def __init__(self, most=99, period_s=60, detectors=(1, 2), community=b"public"):
        self.most, self.community, self.asked = most, community, []
        self.objects = {SEQUENCE: 0, PERIOD: period_s, ROWS: len(detectors)}
        self.end_period(dict.fromkeys(detectors, 0))
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"

    def end_period(self, volumes, more=None):
        rows = {f"{VOLUME}.{n}": volume for n, volume in volumes.items()}
        rows |= {f"{OCCUPANCY}.{n}": 20 for n in volumes}
        sequence = {SEQUENCE: (self.objects[SEQUENCE] + 1) % 256}
        self.objects = self.objects | rows | sequence | (more or {})

    def start(self):
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def stop(self):
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while (request := self._socket.recvfrom(65535))[0]:
            if api.decodeMessageVersion(request[0]) == api.SNMP_VERSION_1:
                message, _ = decode(request[0], asn1Spec=api.v1.Message())
                if api.v1.apiMessage.get_community(message) == self.community:
                    self._socket.sendto(encode(self._answer(message)), request[1])

    def _answer(self, message):
        v1, objects = api.v1, self.objects
        answer = v1.apiMessage.get_response(message)
        asked, pdu = v1.apiMessage.get_pdu(message), v1.apiMessage.get_pdu(answer)
        assert isinstance(asked, v1.GetRequestPDU)
        oids = [str(oid) for oid, _ in v1.apiPDU.get_varbinds(asked)]
        self.asked.append(len(oids))
        absent = [number for number, oid in enumerate(oids, 1) if oid not in objects]
        if len(oids) > self.most or absent:
            v1.apiPDU.set_varbinds(pdu, [(oid, v1.null) for oid in oids])
            v1.apiPDU.set_error_status(pdu, 1 if len(oids) > self.most else 2)
            v1.apiPDU.set_error_index(pdu, 0 if len(oids) > self.most else absent[0])
        else:
            v1.apiPDU.set_varbinds(pdu, [(oid, v1.Integer(objects[oid])) for oid in oids])
        return answer

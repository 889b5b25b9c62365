"""A grid operator's end of each protocol, by libraries that share no code with the feed's.

Both masters have one interface. `read` gives `{address: (value, quality)}`.
"""

import queue
import struct
from contextlib import suppress

import c104
import pytest
from pyModbusTCP.server import ModbusServer

from tests.support.server import free_port, wait_for

dnp3 = pytest.importorskip("opendnp3", reason="yadnp3 has wheels only for x86-64")
_DNP3_QUALITY = {0x01: "good", 0x11: "estimated", 0x04: "bad"}


class _Inputs(dnp3.ISOEHandler):
    def __init__(self):
        super().__init__()
        self.replies, self._values = queue.Queue(), {}

    def BeginFragment(self, info):  # noqa: N802
        self._values = {}

    def Process(self, info, values):  # noqa: N802
        for each in values:
            if isinstance(each.value, dnp3.Analog):
                self._values[each.index] = each.value.value, _DNP3_QUALITY[each.value.flags.value]

    def EndFragment(self, info):  # noqa: N802
        self.replies.put(self._values)


class _Channel(dnp3.IChannelListener):
    is_open = False

    def OnStateChange(self, state):  # noqa: N802
        self.is_open = state == dnp3.ChannelState.OPEN


class Dnp3Master:
    """opendnp3."""

    SETPOINT, CAPACITY, FIRST_REPORT = 0, 1, 0

    def __init__(self, port, tls=None, station=10):
        self._manager, self._listener = dnp3.DNP3Manager(1), _Channel()
        pause = dnp3.TimeDuration.Milliseconds(100)
        where = [dnp3.IPEndpoint("127.0.0.1", port)], "127.0.0.1"
        common = "feed", dnp3.LogLevels(0), dnp3.ChannelRetry(pause, pause), *where
        if tls:
            self._channel = self._manager.AddTLSClient(
                *common, dnp3.TLSConfig(*tls), self._listener
            )
        else:
            self._channel = self._manager.AddTCPClient(*common, self._listener)
        config = dnp3.MasterStackConfig()
        config.link.LocalAddr, config.link.RemoteAddr = 1, station
        self._unasked, self._inputs = _Inputs(), _Inputs()
        self._application = dnp3.IMasterApplication()
        self._master = self._channel.AddMaster("master", self._unasked, self._application, config)
        self._master.Enable()

    def connected(self):
        wait_for(lambda: self._listener.is_open)
        return self

    def command(self, address, value, *, select=False, whole=False):
        statuses = queue.Queue()
        send = self._master.SelectAndOperate if select else self._master.DirectOperate
        output = dnp3.AnalogOutputInt16(value) if whole else dnp3.AnalogOutputFloat32(value)
        send(output, address, lambda r: statuses.put([(p.state, p.status) for p in r.to_list()]))
        done = dnp3.CommandPointState.SUCCESS, dnp3.CommandStatus.SUCCESS
        return statuses.get(timeout=30) == [done]

    def read(self):
        self._master.ScanClasses(dnp3.ClassField.AllClasses(), self._inputs)
        return self._inputs.replies.get(timeout=30)

    def read_range(self, variation, start, stop):
        self._master.ScanRange(dnp3.GroupVariationID(30, variation), start, stop, self._inputs)
        return self._inputs.replies.get(timeout=30)

    def close(self):
        self._manager.Shutdown()


class Iec104Master:
    """lib60870. It reads what the server sends unasked, unless told to interrogate."""

    SETPOINT, CAPACITY, FIRST_REPORT = 1000, 1001, 2000

    def __init__(self, port, tls=None, station=1):
        security = None
        if tls:
            security = c104.TransportSecurity(validate=True, only_known=False)
            security.set_ca_certificate(tls[0])
            security.set_certificate(*tls[1:])
        self._client = c104.Client(command_timeout_ms=5000, transport_security=security)
        # Left to itself, this client sometimes never starts data transfer.
        self.connection = self._client.add_connection("127.0.0.1", port, c104.Init.MUTED)
        self._station = self.connection.add_station(station)

        def add(
            client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type
        ) -> None:
            station.add_point(io_address, point_type)

        self._client.on_new_point(add)
        self._client.start()

    def connected(self):
        wait_for(lambda: self.connection.is_connected)
        self.connection.unmute()
        wait_for(lambda: self.connection.state == c104.ConnectionState.OPEN)
        assert self.connection.interrogation(self._station.common_address)
        wait_for(lambda: len(self.read()) == 8)
        return self

    def command(self, address, value, *, select=False, whole=False):
        kind = c104.Type.C_SE_NB_1 if whole else c104.Type.C_SE_NC_1
        point = self._station.get_point(address) or self._station.add_point(address, kind)
        modes = c104.CommandMode
        point.command_mode = modes.SELECT_AND_EXECUTE if select else modes.DIRECT
        point.value = c104.Int16(value) if whole else float(value)
        return point.transmit(c104.Cot.ACTIVATION)

    def read(self):
        def quality(flags):
            if c104.Quality.Invalid in flags:
                return "bad"
            return "estimated" if c104.Quality.Substituted in flags else "good"

        points = [p for p in self._station.points if p.type == c104.Type.M_ME_NC_1]
        return {p.io_address: (p.value, quality(p.quality)) for p in points}

    def close(self):
        self._client.stop()


MASTERS = {"dnp3": Dnp3Master, "iec104": Iec104Master}


class Meter:
    """pyModbusTCP's server."""

    def __init__(self):
        self.port = free_port()
        self._server = ModbusServer("127.0.0.1", self.port, no_block=True)
        self.bank = self._server.data_bank
        self._server.start()

    def show(self, hz):
        self.bank.set_holding_registers(0, struct.unpack(">HH", struct.pack(">f", hz)))

    def close(self):
        with suppress(OSError):
            self._server.stop()

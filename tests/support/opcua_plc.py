"""A PLC with two tanks behind an OPC UA server, on loopback.

Its plant moves one step with each heartbeat, so a test does not depend on the machine's speed.
"""

import asyncio
import socket

import numpy as np
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID

TAGS = {
    "Level0": ua.VariantType.Float,
    "Level1": ua.VariantType.Double,
    "Watermark0": ua.VariantType.Float,
    "Watermark1": ua.VariantType.Float,
    "Status": ua.VariantType.Int16,
    "Heartbeat": ua.VariantType.UInt16,
}
PATIENCE = 120  # seconds; only a failing test waits that long


async def make_certificate(directory, name):
    """Write NAME.pem, the key, and NAME.der for the application urn:physmark:NAME."""
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    files = directory / f"{name}.pem", directory / f"{name}.der"
    await setup_self_signed_certificate(
        *files, f"urn:physmark:{name}", socket.gethostname(), uses, {}
    )


def node_id(tag):
    return ua.NodeId(tag, 2)


class Plc:
    def __init__(self, certificates):
        self.written = {tag: [] for tag in TAGS if not tag.startswith("Level")}
        self.readings = []
        self.sensor_1 = None  # or a function that gives the DataValue to serve in its place
        self._certificates = certificates
        self._server = Server()
        self._level = np.array([12.0, 12.0])
        self._random = np.random.default_rng(1)

    async def __aenter__(self):
        server = self._server
        await server.init()
        await server.set_application_uri("urn:physmark:plc")
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(self._certificates / "plc.der")
        await server.load_private_key(self._certificates / "plc.pem")
        for tag, kind in TAGS.items():
            node = await server.nodes.objects.add_variable(node_id(tag), f"2:{tag}", 0, kind)
            if tag in self.written:
                await node.set_writable()
                server.set_attribute_value_setter(node.nodeid, self._setter(tag))
            else:
                server.set_attribute_value_callback(node.nodeid, self._getter(tag))
        self._sample()
        await server.start()
        self.url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
        return self

    async def __aexit__(self, *_):
        await self._server.stop()

    @property
    def steps(self):
        return len(self.written["Heartbeat"])

    @property
    def status(self):
        return self.written["Status"][-1] if self.written["Status"] else None

    async def until(self, condition):
        async def poll():
            while not condition():
                await asyncio.sleep(0.01)

        await asyncio.wait_for(poll(), PATIENCE)

    async def run(self, steps):
        end = self.steps + steps
        await self.until(lambda: self.steps >= end)

    async def unplug(self):
        await self._server.bserver.stop()

    async def plug_in(self):
        await self._server.bserver.start()

    def _getter(self, tag):
        def get(*_):
            if tag == "Level1" and self.sensor_1:
                return self.sensor_1()
            return ua.DataValue(ua.Variant(self.readings[-1][int(tag[-1])], TAGS[tag]))

        return get

    def _setter(self, tag):
        def set_value(_node, _attribute, data):
            self.written[tag].append(data.Value.Value)
            if tag == "Heartbeat":
                self._step()

        return set_value

    def _sample(self):
        self.readings.append((self._level + self._random.normal(0, 0.02, size=2)).tolist())

    def _step(self):
        watermark = [self.written[f"Watermark{i}"][-1] for i in range(2)]
        voltage = np.array([3.0, 1.5]) + 0.5 * (12 - np.array(self.readings[-1])) + watermark
        self._level = np.array([[0.9, 0.0], [0.05, 0.9]]) @ self._level + 0.4 * voltage
        self._sample()

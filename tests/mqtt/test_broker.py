import asyncio
import socket
from urllib.parse import urlsplit

import aiomqtt
import psutil

from daq_service.mqtt import broker
from daq_service.mqtt.broker import embedded_broker
from daq_service.mqtt.client import Connector
from tests.support.basics import until

# MQTT 3.1.1, sections 3.1 and 3.8: a clean session for client "x", and a subscription to "#".
CONNECT = bytes.fromhex("10 0d 0004 4d515454 04 02 003c 0001 78")
SUBSCRIBE_ALL = bytes.fromhex("82 06 0001 0001 23 00")


def listeners():
    return {link.laddr for link in psutil.Process().net_connections() if link.status == psutil.CONN_LISTEN}


async def test_it_listens_on_loopback_only_and_leaves_nothing_behind(no_leaked_tasks):
    before = listeners()
    async with embedded_broker() as url:
        assert listeners() - before == {("127.0.0.1", urlsplit(url).port)}
        _, idler = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
        async with Connector.from_url(url)() as client:
            await client.publish("a", "b", qos=1)
    idler.close()
    assert listeners() == before


async def test_a_taken_port_makes_it_use_another(caplog):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        async with embedded_broker(port) as url:
            assert urlsplit(url).port != port
    assert f"port {port} is taken" in caplog.text


async def test_a_client_gets_only_the_retained_messages_that_it_asks_for():
    async with embedded_broker() as url, Connector.from_url(url)() as first:
        await first.subscribe("theirs")
        await first.publish("theirs", "1", qos=1, retain=True)
        await first.publish("mine", "2", qos=1, retain=True)
        async with Connector.from_url(url)() as second:
            await second.subscribe("mine")
            message = await anext(second.messages)
    assert (message.topic.value, message.retain) == ("mine", True)


async def test_the_will_of_a_vanished_client_is_sent():
    async with embedded_broker() as url, Connector.from_url(url)() as watcher:
        await watcher.subscribe("status")
        try:
            async with Connector.from_url(url)("rig", aiomqtt.Will("status", "offline")):
                raise KeyError
        except KeyError:
            assert (await anext(watcher.messages)).payload == b"offline"


async def test_a_subscriber_that_stops_reading_is_dropped(monkeypatch):
    monkeypatch.setattr(broker, "STALL_S", 0.05)
    async with embedded_broker() as url, Connector.from_url(url)() as sender:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
        writer.write(CONNECT + SUBSCRIBE_ALL)
        await reader.readexactly(4 + 5)
        peer = writer.get_extra_info("sockname")
        for _ in range(20):
            await sender.publish("bulk", bytes(1_000_000), qos=1)
        await until(lambda: all(link.raddr != peer for link in psutil.Process().net_connections()))
        await sender.publish("still", "serving", qos=1)
        writer.close()


async def test_a_browser_pointed_at_the_port_disturbs_nobody():
    async with embedded_broker() as url, Connector.from_url(url)() as client:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
        writer.write(b"GET / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
        writer.write_eof()
        assert await reader.read() == b""
        writer.close()
        await client.publish("still", "serving", qos=1)

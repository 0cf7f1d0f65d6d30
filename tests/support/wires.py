"""The far end of a link, for tests that decide every byte themselves."""

import asyncio
import os
from contextlib import suppress

import pytest

needs_terminals = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")


class Terminal:
    """A pseudo-terminal behind a stable symlink, like a USB adapter under a udev rule."""

    def __init__(self, path, on_data=lambda data, send: None):
        self.url = str(path)
        self._path, self._on_data = path, on_data
        self._ends = None

    async def plug(self):
        import tty

        master, slave = self._ends = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self._path.symlink_to(os.ttyname(slave))
        asyncio.get_running_loop().add_reader(master, lambda: self._on_data(os.read(master, 4096), self.send))

    async def unplug(self):
        if self._ends:
            asyncio.get_running_loop().remove_reader(self._ends[0])
            self._path.unlink()
            for end in self._ends:
                os.close(end)
        self._ends = None

    def send(self, data):
        if self._ends:
            with suppress(BlockingIOError):
                os.write(self._ends[0], data)


class Listener:
    """A loopback TCP server that keeps its port when it is unplugged and plugged in again."""

    def __init__(self, scheme, on_data=lambda data, send: None):
        self._scheme, self._on_data = scheme, on_data
        self._server, self.port = None, 0
        self.clients = set()

    @property
    def url(self):
        return f"{self._scheme}://127.0.0.1:{self.port}"

    async def plug(self):
        listener = self

        class Client(asyncio.Protocol):
            def connection_made(self, transport):
                self.transport = transport
                listener.clients.add(transport)

            def data_received(self, data):
                listener._on_data(data, self.send)

            def send(self, data):
                if not self.transport.is_closing():
                    self.transport.write(data)

            def connection_lost(self, error):
                listener.clients.discard(self.transport)

        self._server = await asyncio.get_running_loop().create_server(Client, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def unplug(self):
        self._server.close()
        for client in list(self.clients):
            client.abort()
        await asyncio.sleep(0)

    def send(self, data):
        for client in self.clients:
            client.write(data)

import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest


@pytest.fixture
def connect():
    """Start a server and return a plain socket to it."""
    with ExitStack() as stack:

        def connected(server):
            address = urlsplit(stack.enter_context(server).url)
            return stack.enter_context(socket.create_connection((address.hostname, address.port), timeout=20))

        yield connected

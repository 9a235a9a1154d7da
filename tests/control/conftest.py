import socket

import pytest
from operating import Operator
from servers import LOOPBACK


@pytest.fixture
def operator(tmp_path, cli):
    return Operator(tmp_path, cli)


@pytest.fixture(autouse=True)
def hosts(monkeypatch):
    """Each host name's addresses. No other name is looked up."""
    known, real = {}, socket.getaddrinfo

    def look_up(host, port, *others, **options):
        if host == LOOPBACK:
            return real(host, port, *others, **options)
        if host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(0, socket.SOCK_STREAM, 0, "", (address, port)) for address in known[host]]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return known

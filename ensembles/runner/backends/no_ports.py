"""A Dask scheduler and worker that talk within this process, and so open no port at all.

Any user of the machine could run code through a port. Dask's own `inproc://` opens none either, but
it names itself by looking up a route to the internet, and both servers would still serve HTTP.
"""

import contextlib
import itertools
from typing import Any

import distributed
from distributed.comm.core import BaseListener, Comm, CommClosedError, Connector
from distributed.comm.inproc import InProc, Queue
from distributed.comm.registry import Backend, backends
from tornado.ioloop import IOLoop

PROTOCOL = "ecosweep"
_HOST = "127.0.0.1"
_numbers = itertools.count(1)
_listeners: dict[str, "_Listener"] = {}


def _new_address() -> str:
    return f"{PROTOCOL}://{_HOST}:{next(_numbers)}"


class _Listener(BaseListener):
    prefix = f"{PROTOCOL}://"

    def __init__(self, handle: Any, deserialize: bool) -> None:
        super().__init__()
        self._address, self._handle, self.deserialize = _new_address(), handle, deserialize

    async def start(self) -> None:
        self.loop = IOLoop.current()
        _listeners[self._address] = self

    def stop(self) -> None:
        _listeners.pop(self._address, None)

    async def accept(self, comm: Comm) -> None:
        with contextlib.suppress(CommClosedError):
            await self.on_connection(comm)
            await self._handle(comm)

    @property
    def listen_address(self) -> str:
        return self._address

    @property
    def contact_address(self) -> str:
        return self._address


class _Connector(Connector):
    async def connect(self, address: str, deserialize: bool = True, **_: Any) -> Comm:
        server, client = f"{PROTOCOL}://{address}", _new_address()
        if (listener := _listeners.get(server)) is None:
            raise OSError(f"nothing listens at {server}")
        there, back = Queue(), Queue()
        theirs = InProc(server, client, there, back, IOLoop.current(), listener.deserialize)
        listener.loop.add_callback(listener.accept, theirs)
        return InProc(client, server, back, there, listener.loop, deserialize)


class _Backend(Backend):
    def get_connector(self) -> Connector:
        return _Connector()

    def get_listener(self, loc: str, handle_comm: Any, deserialize: bool, **_: Any) -> _Listener:
        return _Listener(handle_comm, deserialize)

    def get_address_host(self, loc: str) -> str:
        return _HOST

    def get_address_host_port(self, loc: str) -> tuple[str, int]:
        return _HOST, int(loc.rpartition(":")[2])

    def resolve_address(self, loc: str) -> str:
        return loc

    def get_local_address_for(self, loc: str) -> str:
        return _new_address().partition("://")[2]


class Scheduler(distributed.Scheduler):
    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass


class Worker(distributed.Worker):
    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass


backends[PROTOCOL] = _Backend()

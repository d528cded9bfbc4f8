"""A relay on loopback that makes brokers seem as far away as real ones are.

Loopback answers in microseconds, which hides faults that need a round trip's time to show.

    with Relay(["127.0.0.1:9092"]) as relay:
        Consumer({"bootstrap.servers": relay.bootstrap_servers, ...})

A client goes on to whatever addresses the brokers name, in metadata, in coordinators and in the
leader hints of fetches and produces. So the relay puts its own in their place in every response,
and the brokers need no listener for it. It reads plaintext only.
"""

import asyncio
import socket
import struct
import threading
from contextlib import suppress

LOOPBACK = "127.0.0.1"
DELAY_S = 0.01  # each way
SIZE = struct.Struct(">i")  # which begins each of Kafka's frames


def on_the_wire(port):
    """An address in any of Kafka's responses: the host's name, and then the port."""
    return LOOPBACK.encode() + struct.pack(">i", port)


def port_of(address):
    host, _, port = address.rpartition(":")
    assert host == LOOPBACK, f"the relay needs brokers that call themselves {LOOPBACK}: {address}"
    return int(port)


class Relay:
    """A port for each broker, served by a thread. It passes on a connection's end or silence."""

    def __init__(self, addresses, delay_s=DELAY_S):
        self._delay_s = delay_s
        self._listeners = {port_of(it): socket.create_server((LOOPBACK, 0)) for it in addresses}
        self.ports = {port: it.getsockname()[1] for port, it in self._listeners.items()}
        self.bootstrap_servers = ",".join(f"{LOOPBACK}:{port}" for port in self.ports.values())
        self._swaps = [(on_the_wire(far), on_the_wire(near)) for far, near in self.ports.items()]
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop, self._closing = self._runner.get_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="relay", daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def _run(self):
        with self._runner:  # which cancels the connections that are left
            self._runner.run(self._serve())

    async def _serve(self):
        servers = [
            await asyncio.start_server(lambda *ends, to=port: self._connect(to, *ends), sock=it)
            for port, it in self._listeners.items()
        ]
        await self._closing.wait()
        for server in servers:
            server.close()

    async def _connect(self, port, from_client, to_client):
        # asyncio turns off Nagle's algorithm only for sockets that it made itself.
        to_client.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection(LOOPBACK, port)
            await asyncio.gather(
                self._carry(from_client, to_broker, swaps=()),
                self._carry(from_broker, to_client, self._swaps),
            )
        to_client.close()

    async def _carry(self, reader, writer, swaps):
        """One direction. Whole frames, so that no address is cut in two."""
        under_way = asyncio.Queue()

        async def receive():
            with suppress(OSError, asyncio.IncompleteReadError):
                while True:
                    frame = await reader.readexactly(SIZE.size)
                    frame += await reader.readexactly(*SIZE.unpack(frame))
                    for far, near in swaps:
                        frame = frame.replace(far, near)
                    under_way.put_nowait((self._loop.time() + self._delay_s, frame))
            under_way.put_nowait(None)

        receiving = asyncio.create_task(receive())
        try:
            with suppress(OSError):
                while sent := await under_way.get():
                    due, frame = sent
                    await asyncio.sleep(due - self._loop.time())
                    writer.write(frame)
                    await writer.drain()
        finally:
            receiving.cancel()
            writer.close()

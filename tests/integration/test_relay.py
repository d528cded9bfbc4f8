"""The relay delays all that a worker and its broker say, and hides no loss of the broker."""

import socket
import time

import pytest

from tests.integration.relay import DELAY_S, LOOPBACK, SIZE, Relay, on_the_wire


def frame(body):
    return SIZE.pack(len(body)) + body


@pytest.fixture
def far():
    """A socket that stands for a broker."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        listener.settimeout(30)
        yield listener


@pytest.fixture
def near(far):
    """The relay's address for it."""
    with Relay([f"{LOOPBACK}:{far.getsockname()[1]}"]) as relay:
        yield LOOPBACK, *relay.ports.values()


def test_an_answer_comes_late_and_names_the_relay_however_it_was_cut(far, near):
    request, answer = frame(b"where?"), frame(on_the_wire(far.getsockname()[1]))
    with socket.create_connection(near, 30) as client, far.accept()[0] as broker:
        began = time.monotonic()
        client.sendall(request)
        assert broker.recv(100) == request
        assert time.monotonic() - began >= DELAY_S
        broker.sendall(answer[:-3])
        time.sleep(5 * DELAY_S)
        began = time.monotonic()
        broker.sendall(answer[-3:])
        assert client.recv(100) == frame(on_the_wire(near[1]))
        assert time.monotonic() - began >= DELAY_S


@pytest.mark.parametrize("first", [0, 1], ids=["client", "broker"])
def test_either_end_gets_the_last_words_and_the_close_of_the_other(far, near, first):
    ends = [socket.create_connection(near, 30), far.accept()[0]]
    with ends.pop(first) as leaver:
        leaver.sendall(frame(b"bye"))
    with ends.pop() as other:
        other.settimeout(30)
        assert [other.recv(100), other.recv(100)] == [frame(b"bye"), b""]


def test_a_broker_that_is_gone_ends_the_connection(far, near):
    far.close()
    with socket.create_connection(near, 30) as client:
        assert client.recv(100) == b""


def test_no_connection_of_a_worker_bypasses_it(scattered):
    scattered.create_inputs((2, 1))
    scattered.use_relay()
    scattered.send_messy(events=100)
    worker = scattered.run_to_end(orders={"tell_peers": DELAY_S})
    scattered.check()
    assert worker.peers() == set(scattered.relay.ports.values())

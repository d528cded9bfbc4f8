"""No signal that can be caught ends a worker without a word."""

import signal

import pytest


@pytest.fixture
def start(deployment):
    def start():
        deployment.allow_stalls()
        deployment.create_inputs()
        worker = deployment.start()
        worker.wait_for_log('"assigned"')
        return worker

    return start


@pytest.mark.parametrize("stop", [signal.SIGUSR2, signal.SIGQUIT], ids=lambda stop: stop.name)
def test_it_leaves_the_group_and_names_the_signal(deployment, start, stop, request):
    before = signal.signal(stop, signal.SIG_DFL)  # a shell's background job ignores SIGQUIT
    request.addfinalizer(lambda: signal.signal(stop, before))
    worker = start()
    worker.process.send_signal(stop)
    worker.wait(128 + stop)
    assert [event["signal"] for event in worker.events("stopped")] == [stop.name]
    assert deployment.cluster.members(deployment.group) == []


def test_it_reloads_at_sighup_and_shows_its_threads_at_sigusr1(start):
    worker = start()
    worker.process.send_signal(signal.SIGHUP)
    worker.wait_for_log("config reloaded")
    worker.process.send_signal(signal.SIGUSR1)
    worker.wait_for_log("most recent call first")
    worker.stop()
    assert [event["signal"] for event in worker.events("stopped")] == ["SIGTERM"]

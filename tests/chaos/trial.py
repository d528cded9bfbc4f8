"""One group's whole ordeal: faults in a backlog, faults under live traffic, and a check of all."""

from collections import Counter
from subprocess import TimeoutExpired
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.chaos import incidents
from tests.chaos.batched import Direct, Repartitioned
from tests.chaos.calm import PAIRS_PER_FAULT, LiveLabels
from tests.chaos.fleet import Fleet
from tests.chaos.load import configure, load
from tests.endpoint import Endpoint
from tests.forecast_audit import check_forecasts
from tests.oracle import Prediction
from worker.demo.broker import start_cluster

MODES = {"repartition": Repartitioned, "direct": Direct}
HALF_MADE = "owner.json is missing or unreadable"  # by a worker that was killed just then


class Outcome(NamedTuple):
    """What a trial that passed did and measured."""

    struck: Counter
    checked: Counter
    outages_s: list  # for each broker's loss
    pool_delays_s: list  # the longest in each calm


def start_brokers():
    """Three, which take as long to miss a dead one as Kafka's defaults do."""
    return start_cluster(3, {"leader.imbalance.check.interval.seconds": "2"})


def run_trial(brokers, directory, mode, protocol, faults, seed, live=0, **orders):
    """The last `live` faults are under live traffic. Raises `AssertionError` if a check fails."""
    in_backlog, live_pairs = len(faults) - live, (live + 1) * PAIRS_PER_FAULT if live else 1
    servers = ",".join(it.bootstrap_servers for it in brokers)
    with MODES[mode](servers, directory) as deployment, Endpoint() as endpoint:
        configure(deployment, protocol)
        incidents.watch_everything(deployment, endpoint, censors=protocol == "consumer")
        labels = LiveLabels(deployment, load(deployment, in_backlog, seed, live_pairs))
        fleet = Fleet(deployment, seed, brokers, tell_peers=0.5, **orders)
        try:
            fleet.suffer(faults[:in_backlog], spared=live_pairs * deployment.partitions)
            unread = sum(deployment.ends()) - sum(deployment.offsets())
            deployment.run_to_end()
            compared, looks = incidents.check_backlog(deployment)
            if live:
                fleet.suffer_live(faults[in_backlog:], labels)
                deployment.run_to_end()
        except (AssertionError, TimeoutExpired):
            print(deployment.logs(last=4))
            print(fleet.describe())
            raise
        check(deployment, len(brokers), endpoint)
        checked = Counter(f"{update['scope']} updates" for update in deployment.updates())
        checked["alert events"] = incidents.check_all(deployment, endpoint)
        checked["of them in the backlog"] = compared
        checked["comparisons' looks in the backlog"] = looks
        checked["notifications"] = len(endpoint.taken)
        checked["records"] = sum(map(len, deployment.taken.values()))
        checked["messages"] = sum(deployment.ends())
        checked["messages read during the faults"] = checked["messages"] - unread
        written = deployment.read("updates", "read_uncommitted")
        checked["aborted updates"] = len(written) - len(deployment.read("updates"))
        return Outcome(fleet.struck, checked, fleet.outages_s, labels.longest_delays_s)


def check(deployment, brokers, endpoint):
    oracles = deployment.check(with_forecasts=False)
    for oracle in oracles:  # the live labels came after every forecast, whatever their times
        while oracle.history and not isinstance(oracle.history[-1][-1], Prediction):
            oracle.history.pop()
    forecasts = [update for update in deployment.updates() if update["scope"] == "forecast"]
    assert any(update["auc"] for update in forecasts)
    check_forecasts(forecasts, oracles, finished=True)

    assert deployment.cluster.replicas_of(deployment.topic("journal")) >= brokers
    causes = {e["cause"] for it in deployment.workers for e in it.events("rebuilding state")}
    assert causes <= {HALF_MADE}, f"a sound state directory was dropped: {causes}"
    peers = set().union(*(worker.peers() for worker in deployment.workers))
    peers.discard(urlsplit(endpoint.url).port)
    assert peers == set(deployment.relay.ports.values()), f"the workers' peers were {peers}"

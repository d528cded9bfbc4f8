"""One group's whole ordeal: load a backlog, do the faults, read the rest and check everything."""

from collections import Counter
from dataclasses import replace
from subprocess import TimeoutExpired

from tests import traffic
from tests.chaos.fleet import Fleet
from tests.integration.harness import PROTOCOLS, Deployment
from tests.integration.scattered import ScatteredDeployment
from worker.demo.broker import start_cluster

MODES = {"direct": Deployment, "repartition": ScatteredDeployment}
HALF_MADE = "owner.json is missing or unreadable"  # by a worker that was killed just then
EVENTS_PER_FAULT = 150  # in each partition; an event is about three records


def start_brokers():
    """Three, which take as long to miss a dead one as Kafka's defaults do."""
    return start_cluster(3, {"leader.imbalance.check.interval.seconds": "2"})


def load(deployment, protocol, faults, seed):
    deployment.config["kafka"]["client"] = dict(PROTOCOLS[protocol])
    deployment.config["state"]["memory_mb"] = 0.2  # so that the join table is on disk
    deployment.config["output"]["interval"] = "300ms"
    deployment.rules = replace(deployment.rules, settle=protocol == "consumer", every=50)
    deployment.rules = replace(deployment.rules, average_precision=True, threshold=0.5, forecast=99)
    if protocol == "classic":
        deployment.rules = replace(deployment.rules, pooled_size=250)
    deployment.orders = {"constants": {"worker.core.pool.stage._PARTITIONS_PER_SHARD": 2}}
    deployment.read_routes()
    deployment.create_inputs((4, 3) if isinstance(deployment, ScatteredDeployment) else 4)
    events = EVENTS_PER_FAULT * (faults + 2)
    deployment.send_messy(events, seed=seed, routes=traffic.two_models_by_country)


def run_trial(brokers, directory, mode, protocol, faults, seed, **orders):
    """Counts of the faults and of what was checked, and the seconds that each broker's loss cost.

    Raises `AssertionError` if a check fails.
    """
    with MODES[mode](",".join(it.bootstrap_servers for it in brokers), directory) as deployment:
        load(deployment, protocol, len(faults), seed)
        fleet = Fleet(deployment, seed, brokers, **orders)
        try:
            fleet.suffer(faults)
            under_faults = sum(deployment.offsets())
            deployment.run_to_end()
        except (AssertionError, TimeoutExpired):
            print(deployment.logs(last=4))
            print(fleet.describe())
            raise
        deployment.check()
        assert deployment.cluster.replicas_of(deployment.topic("journal")) >= len(brokers)
        causes = {e["cause"] for it in deployment.workers for e in it.events("rebuilding state")}
        assert causes <= {HALF_MADE}, f"a sound state directory was dropped: {causes}"
        checked = Counter(f"{update['scope']} updates" for update in deployment.updates())
        assert any(it["auc"] for it in deployment.updates() if it["scope"] == "forecast")
        checked["records"] = sum(deployment.ends())
        checked["records read during the faults"] = under_faults
        written = deployment.read("updates", "read_uncommitted")
        checked["aborted updates"] = len(written) - len(deployment.read("updates"))
        return fleet.struck, checked, fleet.outages_s

"""One broker of any release of Apache Kafka from 2.4, as a local Java process."""

from contextlib import closing, contextmanager

from worker.demo.broker_jvm import JvmNode
from worker.demo.broker_plan import LOOPBACK, PROPERTIES_FILE, QUICK_START, QUIET, Plan, free_ports

FOR_KRAFT = ("process.roles=", "controller.", "node.id=", "listeners=")


class ZooKeeperPlan(Plan):
    """Kafka 2 keeps its metadata in ZooKeeper, which comes with its jars."""

    def __init__(self, node_id, port, controller_ports, *rest):
        super().__init__(node_id, port, controller_ports, *rest)
        (self._zookeeper_port,) = controller_ports

    def properties(self, bind_address):
        lines = super().properties(bind_address).splitlines()
        return "\n".join(
            [
                *(line for line in lines if not line.startswith(FOR_KRAFT)),
                f"listeners=PLAINTEXT://{LOOPBACK}:{self.port}",
                f"zookeeper.connect={LOOPBACK}:{self._zookeeper_port}",
                "zookeeper.connection.timeout.ms=120000",
                "zookeeper.session.timeout.ms=60000",
            ]
        )

    def script(self):
        java = " ".join(["java", *QUIET, *QUICK_START, '-cp "$1"'])
        address = f"clientPortAddress={LOOPBACK} clientPort={self._zookeeper_port}"
        return (
            f"printf '%s\\n' {address} dataDir=zookeeper admin.enableServer=false > zoo.cfg\n"
            f"{java} org.apache.zookeeper.server.ZooKeeperServerMain zoo.cfg &\n"
            f"exec {java} kafka.Kafka {PROPERTIES_FILE}\n"
        )


@contextmanager
def start_kafka(version, extra_properties=None):
    port, controller_port = free_ports(2)
    kind = ZooKeeperPlan if version.startswith("2.") else Plan
    plan = kind(1, port, [controller_port], extra_properties or {}, False)
    with closing(JvmNode(plan, version)) as broker:
        broker.start()
        yield broker

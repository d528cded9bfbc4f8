import java.util.Map;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.Node;

/** Prints each partition's topic and the bytes of its log. librdkafka has no call for this. */
public final class TopicSizes {
    public static void main(String[] args) throws Exception {
        try (var admin = Admin.create(Map.of("bootstrap.servers", args[0]))) {
            var brokers = admin.describeCluster().nodes().get().stream().map(Node::id).toList();
            for (var directories : admin.describeLogDirs(brokers).allDescriptions().get().values()) {
                for (var directory : directories.values()) {
                    directory.replicaInfos().forEach((partition, replica) -> System.out.printf(
                            "%s %d %d%n", partition.topic(), partition.partition(), replica.size()));
                }
            }
        }
    }
}

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Cache;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;

/**
 * The join alone in Kafka Streams: a stream of labels against a table of predictions.
 *
 * <p>It does less than the worker: no AUC, no output, no expiry and no repeats. The table holds
 * raw bytes, so each record is parsed once. -Dstreams.NAME=VALUE sets a Streams property.
 */
public final class StreamsJoin {
    private static final ObjectMapper JSON = new ObjectMapper();

    /** A cache that holds 6 million predictions, and larger memtables with Bloom filters. */
    public static final class RoomyRocksDB implements RocksDBConfigSetter {
        static {
            RocksDB.loadLibrary();
        }

        private static final Cache BLOCKS = new LRUCache(1L << 30);

        @Override
        public void setConfig(String store, Options options, Map<String, Object> settings) {
            var table = (BlockBasedTableConfig) options.tableFormatConfig(); // it has a Bloom filter
            options.setTableFormatConfig(table.setBlockCache(BLOCKS));
            options.setWriteBufferSize(64L << 20);
            options.setMemtablePrefixBloomSizeRatio(0.05);
            options.setMemtableWholeKeyFiltering(true);
        }

        @Override
        public void close(String store, Options options) {}
    }

    public static void main(String[] args) throws InterruptedException {
        String servers = args[0], group = args[1], predictions = args[2], labels = args[3];
        var recordsLeft = new CountDownLatch(Integer.parseInt(args[4]) + Integer.parseInt(args[5]));
        var pairs = new LongAdder();
        var positiveMillionths = new LongAdder();

        var builder = new StreamsBuilder();
        var raw = Consumed.with(Serdes.Bytes(), Serdes.ByteArray());
        var table = builder.table(predictions, raw);
        table.toStream().foreach((id, prediction) -> recordsLeft.countDown());
        builder.stream(labels, raw)
                .join(table, StreamsJoin::positiveMillionths)
                .foreach((id, millionths) -> {
                    positiveMillionths.add(millionths);
                    pairs.increment();
                    recordsLeft.countDown();
                });

        var settings = settings(servers, group, args[6]);
        var streams = new KafkaStreams(builder.build(settings), settings);
        streams.setStateListener((now, before) -> {
            if (now == KafkaStreams.State.PENDING_ERROR) Runtime.getRuntime().halt(1);
        });
        streams.start();
        recordsLeft.await();
        streams.close();
        System.out.printf(
                "{\"pairs\": %d, \"positive_millionths\": %d}%n", pairs.sum(), positiveMillionths.sum());
    }

    private static Properties settings(String servers, String group, String stateDir) {
        var settings = new Properties();
        settings.put("bootstrap.servers", servers);
        settings.put("application.id", group);
        settings.put("state.dir", stateDir);
        // Streams stays in its group when it closes, and the next run would wait for that to time out.
        settings.put("group.instance.id", group);
        settings.put("processing.guarantee", "exactly_once_v2");
        // As seldom as the worker. Under exactly-once the default is ten times as often.
        settings.put("commit.interval.ms", "1000");
        // As the ceiling does. With the default, it idles whenever the partitions it needs are paused.
        settings.put("fetch.max.wait.ms", "10");
        for (String name : System.getProperties().stringPropertyNames()) {
            if (name.startsWith("streams.")) {
                settings.put(name.substring("streams.".length()), System.getProperty(name));
            }
        }
        return settings;
    }

    private static long positiveMillionths(byte[] label, byte[] prediction) {
        double score = parse(prediction).get("score").asDouble();
        return parse(label).get("label").asLong() * Math.round(score * 1e6);
    }

    private static JsonNode parse(byte[] value) {
        try {
            return JSON.readTree(value);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }
}

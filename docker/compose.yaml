# Kafka, two workers, Prometheus and Grafana, for trying things out. It keeps no data.
#
#     docker compose -f docker/compose.yaml up --build --scale worker=3
#
# Grafana, at http://127.0.0.1:3000, shows a made-up model that breaks down every five minutes.
# For your own, add --scale traffic=0 and produce to `predictions` and `labels` at 127.0.0.1:9092.
# KAFKA_PORT, PROMETHEUS_PORT and GRAFANA_PORT move the ports.

services:
  kafka:
    image: apache/kafka:4.4.0
    ports:
      - 127.0.0.1:${KAFKA_PORT:-9092}:9092
    environment:
      CLUSTER_ID: auc-worker-in-composeA
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:${KAFKA_PORT:-9092},INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: 1
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/19092"]
      interval: 2s
      retries: 60

  # The inputs are yours, so the worker never creates them. Four partitions keep four workers busy.
  topics:
    image: apache/kafka:4.4.0
    command:
      - bash
      - -ec
      - |
        for topic in predictions labels; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 \
            --create --if-not-exists --topic $$topic --partitions 4
        done
    depends_on:
      kafka: {condition: service_healthy}

  worker:
    build: &build
      context: ..
      dockerfile: docker/Dockerfile
    deploy:
      replicas: 2
    restart: on-failure
    stop_grace_period: 30s
    environment:
      AUC_WORKER__KAFKA__BOOTSTRAP_SERVERS: kafka:19092
      AUC_WORKER__METRICS__LISTEN: 0.0.0.0:9464
      AUC_WORKER__PREDICTIONS__MODEL: model
      AUC_WORKER__WINDOW__SIZE: 1500
      AUC_WORKER__ALERTS__DROP: "0.05"
    depends_on:
      topics: {condition: service_completed_successfully}

  traffic:
    build: *build
    entrypoint: [python, -m, worker.demo.sender, "kafka:19092"]
    depends_on:
      topics: {condition: service_completed_successfully}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:11.6.0
    ports:
      - 127.0.0.1:${GRAFANA_PORT:-3000}:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
    depends_on:
      - prometheus

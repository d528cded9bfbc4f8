# Images that stand in for the published ones, for an engine that can pull none. Each `prepare_`
# function downloads what it needs; each `import_` function needs only the engine.

export AUC_KAFKA_IMAGE=stand-in/kafka

# add_programs ROOT PROGRAM...: copy programs and the libraries they load into an image's root.
add_programs() {
    local root=$1
    shift
    cp --parents --dereference --no-clobber "$@" $(libraries_of "$@") "$root"
    mkdir -p -m 1777 "$root/tmp"
}

libraries_of() {
    ldd "$@" 2>/dev/null | grep -oE '\s/(usr/)?lib(64|/\w+-linux-gnu)?/[^ /]+ ' | sort -u
}

# import_image ROOT NAME INSTRUCTION...
import_image() {
    local root=$1 name=$2 instruction changes=()
    for instruction in "${@:3}"; do changes+=(--change "$instruction"); done
    echo "Using a stand-in image: $name"
    tar -C "$root" -c . | docker import "${changes[@]}" - "$name" >/dev/null
}

fetch_jars() {
    "${VENV:-.venv}/bin/python" -m worker.demo.broker_jars "$1"
}

fill_kafka_root() {
    jlink --add-modules java.se,jdk.unsupported,jdk.management,jdk.crypto.ec --output "$1/opt/java"
    cp --parents --dereference $(libraries_of "$1"/opt/java/lib/{,server/}*.so) "$1"
    add_programs "$1" /bin/sh /bin/bash
    mkdir -p "$1/opt/kafka" "$1/etc"
    cp -r "$kafka_jars" "$1/opt/kafka/libs"
    echo "appuser:x:1000:1000::/tmp:/bin/bash" >"$1/etc/passwd"

    # As in apache/kafka, the default command turns KAFKA_NODE_ID=1 into node.id=1.
    cat >"$1/opt/kafka/run" <<'END'
cd /tmp
for variable in "${!KAFKA_@}"; do
    key=${variable#KAFKA_} && key=${key//_/.} && echo "${key,,}=${!variable}"
done >server.properties
java=(java -XX:TieredStopAtLevel=1 -cp '/opt/kafka/libs/*')
"${java[@]}" kafka.tools.StorageTool format --ignore-formatted -t "$CLUSTER_ID" -c server.properties
exec "${java[@]}" kafka.Kafka server.properties
END
}

prepare_kafka() {
    kafka_jars=$(fetch_jars kafka_2.13)
    export KAFKA_ROOT=image-kafka-${kafka_jars##*-}
    cached "$KAFKA_ROOT" fill_kafka_root
}

# import_kafka FOLDER NAME
import_kafka() {
    import_image "$CACHE/$1" "$2" \
        'ENV PATH=/opt/java/bin:/bin' 'USER appuser' 'CMD ["bash", "/opt/kafka/run"]'
}

fill_python_root() {
    local mirror
    apt_get check
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    debootstrap --variant=minbase --include=python3 bookworm "$1" "$mirror" >/dev/null
    rm -rf "$1"/var/cache/apt/archives/*.deb "$1"/var/lib/apt/lists/* "$1"/usr/share/{doc,locale}
}

fill_compiler_root() {
    cp -a "$CACHE/image-python/." "$1"
    chroot "$1" sh -c 'apt-get -qq update && DEBIAN_FRONTEND=noninteractive \
        apt-get -qq --yes --no-install-recommends install gcc python3-dev python3-venv' >/dev/null
}

fill_prometheus_root() {
    add_programs "$1" /usr/bin/prometheus
    mkdir -m 777 "$1/prometheus"
}

# The compose file also uses the published image's kafka-topics.sh.
fill_kafka_tools_root() {
    cp -a "$CACHE/$KAFKA_ROOT/." "$1"
    cp -r "$(fetch_jars kafka-tools)" "$1/opt/kafka/tools"
    install -D /dev/stdin "$1/opt/kafka/bin/kafka-topics.sh" <<'END'
#!/bin/sh
exec java -XX:TieredStopAtLevel=1 -cp '/opt/kafka/tools/*' org.apache.kafka.tools.TopicCommand "$@"
END
}

prepare_compose_images() {
    need debootstrap debootstrap
    need docker-compose docker-compose
    need iptables iptables # for the engine's DNS, inside each container
    need prometheus prometheus
    cached "$KAFKA_ROOT-tools" fill_kafka_tools_root
    cached image-python fill_python_root
    cached image-compiler fill_compiler_root
    cached image-prometheus fill_prometheus_root
    "${VENV:-.venv}/bin/pip" download --quiet --no-build-isolation --constraint constraints.txt \
        --dest "$CACHE/image-compiler/wheels" . setuptools Cython
}

# These take the published images' names, so that the files in docker/ run unchanged.
import_compose_images() {
    local path='ENV PATH=/usr/sbin:/usr/bin'
    import_kafka "$KAFKA_ROOT-tools" "$(image_named apache/kafka: compose.yaml)"
    import_image "$CACHE/image-python" "$(image_named python:.*slim Dockerfile)" "$path"
    import_image "$CACHE/image-compiler" "$(image_named 'python:[0-9.]*-bookworm' Dockerfile)" \
        "$path" 'ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels'
    import_image "$CACHE/image-prometheus" "$(image_named prom/prometheus: compose.yaml)" \
        'WORKDIR /prometheus' 'ENTRYPOINT ["/usr/bin/prometheus"]' \
        'CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]'
}

image_named() {
    grep -oE -m 1 "$1\S*" "docker/$2"
}

# From the repository's root: docker build -f docker/Dockerfile -t auc-worker .
# Add --build-arg EXTRAS=registry for Avro, JSON Schema and Protobuf topics.

# The two images must keep the same Python at the same path.
ARG BUILD_IMAGE=python:3.11-bookworm
ARG RUNTIME_IMAGE=python:3.11-slim-bookworm

FROM ${BUILD_IMAGE} AS build
ARG EXTRAS=""
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/auc-worker \
 && /opt/auc-worker/bin/pip install --no-cache-dir -c constraints.txt ".${EXTRAS:+[$EXTRAS]}" \
 && /opt/auc-worker/bin/pip uninstall --yes pip setuptools

FROM ${RUNTIME_IMAGE}
RUN useradd --uid 10001 --create-home --home-dir /var/lib/auc-worker auc-worker
COPY --from=build /opt/auc-worker /opt/auc-worker
ENV PATH=/opt/auc-worker/bin:$PATH \
    AUC_WORKER__STATE__DIR=/var/lib/auc-worker/state
# A number, so that Kubernetes can tell that it is not root.
USER 10001
WORKDIR /var/lib/auc-worker
ENTRYPOINT ["auc-worker"]
CMD ["run"]

"""Kafka's jars, fetched by Maven once and kept in the user's cache.

A folder appears in the cache only when it is whole, so an interrupted download, or two at once,
leaves nothing broken.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from worker.demo.broker_plan import KAFKA_VERSION, NoBrokerError

BROKER_MODULE = "kafka_2.13"
LOGGER_ARTIFACT = "org.slf4j:slf4j-simple:1.7.36"

POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>local</groupId><artifactId>jars</artifactId><version>1</version>
<dependencies>{}</dependencies></project>"""
DEPENDENCY = (
    "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
)


def cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "auc-worker"


def fetch_jars(module: str, version: str = KAFKA_VERSION) -> Path:
    """The folder that holds one of Kafka's modules, such as kafka-streams, and all it needs."""
    artifacts = [f"org.apache.kafka:{module}:{version}", LOGGER_ARTIFACT]
    jars = cache_dir() / f"jars-{hashlib.sha256(' '.join(artifacts).encode()).hexdigest()[:12]}"
    if jars.is_dir():
        return jars
    if not shutil.which("mvn"):
        raise NoBrokerError("there is no Maven to fetch Kafka with (install it)")
    print(f"Fetching {artifacts[0]} into {jars}, once", file=sys.stderr)
    jars.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=jars.parent) as project:
        dependencies = "".join(DEPENDENCY.format(*artifact.split(":")) for artifact in artifacts)
        Path(project, "pom.xml").write_text(POM.format(dependencies))
        goal = ["dependency:copy-dependencies", "-DoutputDirectory=lib", "-DincludeScope=runtime"]
        maven = subprocess.run(
            ["mvn", "-q", "-B", *goal], cwd=project, capture_output=True, text=True
        )
        if maven.returncode:
            cause = (maven.stdout + maven.stderr).strip().partition("\n")[0]
            raise NoBrokerError(f"Maven could not fetch {artifacts[0]} ({cause})")
        try:
            Path(project, "lib").rename(jars)
        except OSError:
            if not jars.is_dir():
                raise
    return jars


if __name__ == "__main__":
    print(fetch_jars(sys.argv[1]))

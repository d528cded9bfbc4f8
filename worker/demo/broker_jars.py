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
from collections.abc import Sequence
from pathlib import Path

from worker.demo.broker_plan import KAFKA_VERSION, NoBrokerError

LOGGER_ARTIFACT = "org.slf4j:slf4j-simple:1.7.36"
BROKER_ARTIFACTS = (f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}", LOGGER_ARTIFACT)

POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>local</groupId><artifactId>jars</artifactId><version>1</version>
<dependencies>{}</dependencies></project>"""
DEPENDENCY = (
    "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
)


def cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "auc-worker"


def fetch_jars(artifacts: Sequence[str]) -> Path:
    """The folder that holds these `group:name:version` artifacts and all that they need."""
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
    print(fetch_jars(BROKER_ARTIFACTS))

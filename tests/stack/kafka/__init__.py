"""One Apache Kafka broker on loopback."""

import subprocess

from tests.support.program import PATIENCE, ROOT

JAVA = ["java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-cp", ROOT / "build" / "jars" / "*"]
SETTINGS = """
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}
controller.listener.names=CONTROLLER
controller.quorum.bootstrap.servers=127.0.0.1:{controller_port}
log.dirs={folder}/kafka
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
"""


def tool(*arguments):
    done = subprocess.run([*JAVA, *arguments], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr


def command(folder):
    return [*JAVA, "kafka.Kafka", folder / "kafka.properties"]


def format_storage(folder, port, controller_port):
    settings = folder / "kafka.properties"
    settings.write_text(SETTINGS.format(folder=folder, port=port, controller_port=controller_port))
    tool("kafka.tools.StorageTool", "format", "--standalone", "--cluster-id=spanledgerTestsCluster", "-c", settings)


def make_topics(port):
    """As `to_kafka.yaml` says, but with one replica."""
    for topic in ("spanledger_spans", "spanledger_logs"):
        options = [f"--topic={topic}", "--partitions=4", f"--config=max.message.bytes={64 << 20}"]
        tool("org.apache.kafka.tools.TopicCommand", f"--bootstrap-server=127.0.0.1:{port}", "--create", *options)

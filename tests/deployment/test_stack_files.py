"""The stack's files agree with each other. None of this needs Docker."""

import json
import re
import runpy
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import PurePosixPath
from unittest.mock import ANY

import pytest
import yaml

from tests.support.program import ROOT

COMPOSE_TEXT = (ROOT / "docker-compose.yml").read_text()
COMPOSE = yaml.safe_load(COMPOSE_TEXT)
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
COLLECTOR = yaml.safe_load((ROOT / "collector" / "config.yaml").read_text())
VARIABLE = re.compile(r"(?<!\$)\$\{(?:env:)?([A-Z_]+)(?::-([^}]*))?\}")
# What the images themselves read, or listen on.
OWN_VARIABLES = re.compile(
    r"GF_|OTEL_|AWS_|OPENSEARCH_|DISABLE_|discovery\.|SPANLEDGER_(?:CLICKHOUSE|CONFIG|ARCHIVE_ROOT|(?:PROCESSOR_)?TOKEN)"
)
OWN_PORTS = {"clickhouse": {8123}, "grafana": {3000}, "spanledger": {4317, 4318}, "processor": {4321}}
OWN_PORTS |= {"opensearch": {9200}, "dashboards": {5601}}


def mounts(service):
    """Path in the container to what is mounted there."""
    return {volume.split(":")[1]: volume.split(":")[0] for volume in SERVICES[service].get("volumes", [])}


def configs(service):
    """The text of the files that a service is given."""
    paths = [ROOT / source for source in mounts(service).values() if source.startswith(".")]
    return "\n".join(file.read_text() for path in paths for file in (path, *path.glob("*")) if file.is_file())


def with_defaults(text):
    return VARIABLE.sub(lambda found: found[2] or "", text)


def listening(service):
    return OWN_PORTS.get(service) or {int(port) for port in re.findall(r"0\.0\.0\.0:(\d+)", configs(service))}


def test_the_compose_file_passes_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    subprocess.run(check, cwd=ROOT, check=True)


@pytest.mark.parametrize("service", SERVICES)
def test_a_services_files_volumes_and_needs_exist(service):
    about = SERVICES[service]
    for source in mounts(service).values():
        assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]
    for name, need in about.get("depends_on", {}).items():
        assert ("healthcheck" in SERVICES[name]) == (need["condition"] == "service_healthy")
    # Retention has no port to ask, and `doctor` tells when it is overdue.
    assert ("healthcheck" in about) == ("restart" in about and service != "retention")
    named = re.findall(r"(?:[ =:]|^)(/(?:etc|var|badger|queue|traces)[\w./-]*)", with_defaults(configs(service)))
    named += re.findall(r"[='](/(?:etc|queue|traces)[\w./-]*)", str([about.get("command"), about.get("environment")]))
    for path in map(PurePosixPath, named):
        assert any(path.is_relative_to(mounted) for mounted in mounts(service)), path
    if "build" in about:
        assert f" AS {about['build']['target']}\n" in DOCKERFILE


def test_images_are_pinned_and_our_own_does_not_run_as_root():
    images = [about["image"] for about in SERVICES.values() if "image" in about] + re.findall(r"FROM (\S+)", DOCKERFILE)
    assert [image for image in images if not re.search(r":\d+\.\d+", image)] == []
    release = yaml.safe_load((ROOT / "collector" / "manifest.yaml").read_text())["dist"]["version"]
    assert f"opentelemetry-collector-contrib:{release} " in DOCKERFILE
    assert "USER 10001" in DOCKERFILE.rpartition("FROM ")[2]
    copied = {name for line in re.findall(r"COPY (?!--from)(.*) \S+", DOCKERFILE) for name in line.split()}
    assert copied == set(re.findall(r"!(\S+)", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.parametrize("service", SERVICES)
def test_a_service_is_given_the_variables_that_its_files_read_and_no_others(service):
    given, text = set(SERVICES[service].get("environment", {})), configs(service)
    read = dict(VARIABLE.findall(text)) | dict.fromkeys(re.findall(r'(?:from_env="|: \$)([A-Z_]+)', text), "")
    # The second is for the alert that the docs show.
    offered = {*read, *re.findall(r"\$\$\{(\w+)", str(SERVICES[service].get("command"))), "HOOK_SECRET"}
    assert {name for name in given if not OWN_VARIABLES.match(name)} <= offered
    assert {name for name, default in read.items() if not default} <= given


def test_the_example_env_file_has_every_variable_with_its_one_default():
    example = set(re.findall(r"(?m)^(\w+)=(.*)$", (ROOT / ".env.example").read_text()))
    assert set(VARIABLE.findall(COMPOSE_TEXT)) == example
    in_configs = {
        pair for service in SERVICES for pair in VARIABLE.findall(configs(service)) if pair[0] in dict(example)
    }
    assert in_configs - example == {("SAMPLE_PERCENT", "10")}


def test_every_address_is_one_that_something_listens_on():
    published = set()
    for service, about in SERVICES.items():
        for host, outside, inside in (port.split(":") for port in about.get("ports", [])):
            assert (host, int(inside) in listening(service)) == ("127.0.0.1", True)
            published.add(int(outside))
        for port in re.findall(r"127\.0\.0\.1:(\d+)", str(about.get("healthcheck"))):
            assert int(port) in listening(service)
    assert published == {4317, 4318, 4320, 8123, 16686, 3000, 9200, 5601}
    text = with_defaults(
        "\n".join(
            [
                *map(configs, SERVICES),
                *(str([each.get("environment"), each.get("command")]) for each in SERVICES.values()),
            ]
        )
    )
    addresses = set(re.findall(r"(?:[ @=]|//)([a-z]+):(\d{4,5})\b", text))
    addresses |= set(re.findall(r"host: ([a-z]+)\n +port: (\d+)", text))
    assert {host for host, _ in addresses} == {
        "clickhouse",
        "collector",
        "jaeger",
        "opensearch",
        "processor",
        "spanledger",
        "localhost",
    }
    for host, port in addresses:
        assert int(port) in (published if host == "localhost" else listening(host)), (host, port)


def test_every_clickhouse_user_exists_and_is_given_its_own_password():
    users = {
        user.tag: user.find("password").get("from_env")
        for user in ET.parse(ROOT / "clickhouse/users.xml").find("users")
    }
    text = "\n".join([COMPOSE_TEXT, *map(configs, SERVICES)])
    used = re.findall(
        r"(?://|username: |--user )([a-z]+)(?::\$|\n[^$]{1,120}\$| --password \"\$\$)\{?(?:env:)?([A-Z_]+)", text
    )
    assert set(used) == set(users.items())


def test_every_system_log_that_is_kept_expires():
    logs = [each for each in ET.parse(ROOT / "clickhouse" / "server.xml").getroot() if each.tag.endswith("_log")]
    assert {"metric_log", "asynchronous_metric_log", "trace_log", "text_log"} <= {log.tag for log in logs}
    assert [log.tag for log in logs if not log.get("remove") and log.find("ttl") is None] == []


def test_the_audit_branch_is_redacted_unsampled_and_durable():
    pipelines = COLLECTOR["service"]["pipelines"]
    assert {each for line in pipelines.values() if line["receivers"] == ["otlp"] for each in line["exporters"]} == {
        "otlp_grpc/processor",
        "nop",
    }
    to_processor = COLLECTOR["exporters"]["otlp_grpc/processor"]
    assert to_processor["sending_queue"] == to_processor["retry_on_failure"] == {"enabled": False}
    for name in ("traces", "logs"):
        assert pipelines[name] == {"receivers": ["otlp/redacted"], "exporters": ["otlp_grpc/spanledger", ANY]}
    exporter = COLLECTOR["exporters"]["otlp_grpc/spanledger"]
    assert exporter["retry_on_failure"]["max_elapsed_time"] == 0
    assert COLLECTOR["extensions"][exporter["sending_queue"]["storage"]]["fsync"] is True


def test_the_dashboards_are_up_to_date_and_use_provisioned_sources():
    sources = yaml.safe_load((ROOT / "grafana/provisioning/datasources/spanledger.yaml").read_text())["datasources"]
    for file, text in runpy.run_path(str(ROOT / "grafana" / "build_dashboards.py"))["files"]().items():
        assert file.read_text() == text
        for panel in json.loads(text)["panels"]:
            assert panel["datasource"] in [{"type": source["type"], "uid": source["uid"]} for source in sources]

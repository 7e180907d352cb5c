"""What docker-compose.yml and the Dockerfile give a service: its command, variables, files, volumes and user."""

import re
import shlex

import yaml

from tests.support.program import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
OUR_IMAGE = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
USERS = {"clickhouse": 101, "opensearch": 1000, "collector": 10001, "jaeger": 10001}
"""Of other people's images, as their Dockerfiles have them."""


def is_ours(service):
    return SERVICES[service].get("build", {}).get("target") == "spanledger"


def user(service):
    return int(re.search(r"\nUSER (\d+)", OUR_IMAGE)[1]) if is_ours(service) else USERS.get(service, 0)


def interpolated(text, dot_env):
    return re.sub(r"\$\$|\$\{(\w+):-([^}]*)}", lambda x: dot_env.get(x[1]) or x[2] if x[1] else "$", str(text))


def command(service, dot_env):
    default = yaml.safe_load(re.search(r"\nCMD (.*)", OUR_IMAGE)[1]) if is_ours(service) else []
    return [interpolated(word, dot_env) for word in SERVICES[service].get("command", default)]


def variables(service, dot_env):
    """One with no value is passed on if `.env` has it."""
    words = shlex.split(re.search(r"\nENV (.*)", OUR_IMAGE)[1]) if is_ours(service) else []
    given = {
        name: dot_env[name] if value is None else interpolated(value, dot_env)
        for name, value in SERVICES[service].get("environment", {}).items()
        if value is not None or name in dot_env
    }
    return dict(word.split("=", 1) for word in words if not word.startswith("PATH=")) | given


def mounts(service):
    """Source, place and whether the service may write there."""
    for volume in SERVICES[service].get("volumes", []):
        source, place, *mode = volume.split(":")
        yield source, place, mode != ["ro"] and _owns(service, source, place)


def _owns(service, volume, place):
    """A new volume belongs to root, unless the image has that folder or another service changes its owner."""
    if is_ours(service):
        return place in re.search(rf"install -d -o {user(service)} .*", OUR_IMAGE)[0].split()
    _, owner, *changed = SERVICES["volume-owners"]["command"]
    volumes = {each.split(":")[0] for each in SERVICES["volume-owners"]["volumes"] if each.split(":")[1] in changed}
    return service in ("clickhouse", "opensearch") or (volume in volumes and owner.startswith(f"{user(service)}:"))

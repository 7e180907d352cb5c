"""OpenSearch and Elasticsearch, from the small builds that their makers publish on Maven Central."""

import json
import shutil
from pathlib import Path

import trustme
import urllib3

from spanledger.outbound.http import basic
from tests.stack.sandbox import Sandboxed
from tests.support.program import PATIENCE, ROOT, wait_for

BUILT = ROOT / "build" / "search"
JAVA_HOME = Path(shutil.which("java") or "/usr/bin/java").resolve().parents[1]
_QUICK_START = "-XX:TieredStopAtLevel=1"
_ANY_DISK = {"cluster.routing.allocation.disk.threshold_enabled": "false"}
UNAPPROVED_DELETIONS = {
    "bool": {
        "filter": [{"term": {"event_type": "tool_call"}}, {"term": {"tool_name": "delete_records"}}],
        "must_not": {"term": {"has_approval": True}},
    }
}


def _command(name, settings, port, transport_port, variables, first="true"):
    """It writes into its own folder, so it runs from a copy. `first` is a command to run there."""
    settings = settings | _ANY_DISK | {"network.host": "127.0.0.1", "http.port": port, "transport.port": transport_port}
    script = f'mkdir -p /usr/share/{name} && cd /usr/share/{name} && cp -r "$0"/* . && {first} && exec bin/{name} "$@"'
    options = [f"-E{key}={value}" for key, value in settings.items()]
    return ["env", *variables, "sh", "-c", script, next(BUILT.glob(f"{name}-*/")), *options]


def as_in_its_image(variables, port, transport_port):
    """The image turns a variable with a dot in its name into a setting."""
    settings = {name: value for name, value in variables.items() if "." in name}
    java = (
        f"OPENSEARCH_JAVA_HOME={JAVA_HOME}",
        f"OPENSEARCH_JAVA_OPTS={variables['OPENSEARCH_JAVA_OPTS']} {_QUICK_START}",
    )
    return _command("opensearch", settings, port, transport_port, java)


class Cluster:
    def __init__(self, url, headers=None, ca_file=None):
        self.url, self._headers = url, {"Content-Type": "application/json"} | (headers or {})
        self._pool = urllib3.PoolManager(ca_certs=ca_file, retries=False, timeout=PATIENCE)

    def ask(self, method, path, body=None):
        response = self._pool.request(
            method, f"{self.url}/{path}", body=body and json.dumps(body), headers=self._headers
        )
        assert response.status < 300, response.data
        return response.json()

    def is_ready(self):
        try:
            return self.ask("GET", "_cluster/health")["status"] != "red"
        except (urllib3.exceptions.HTTPError, AssertionError):
            return False

    def search(self, indexes, query=None, refresh=True):
        """The documents, by id. While an index is being made there are none."""
        path = f"{indexes}/_search?allow_partial_search_results=false"
        try:
            if refresh:
                self.ask("POST", f"{indexes}/_refresh")
            hits = self.ask("POST", path, {"query": query or {"match_all": {}}, "size": 10_000})["hits"]["hits"]
        except AssertionError as error:
            if '"status":503' not in str(error):
                raise
            wait_for(self.is_ready)
            return self.search(indexes, query, refresh)
        assert len({hit["_id"] for hit in hits}) == len(hits)
        return {hit["_id"]: hit["_source"] for hit in hits}


class Elasticsearch(Cluster):
    """With its security on: TLS under an authority of its own, and the user `admin`."""

    def __init__(self, folder, port, transport_port):
        authority, self.ca_file = trustme.CA(), folder / "ca.pem"
        authority.cert_pem.write_to_path(self.ca_file)
        issued = authority.issue_cert("127.0.0.1")
        shutil.copytree(next(BUILT.glob("elasticsearch-*/")) / "config", config := folder / "config")
        issued.private_key_pem.write_to_path(config / "key.pem")
        issued.cert_chain_pems[0].write_to_path(config / "cert.pem")
        settings = {"discovery.type": "single-node", "xpack.security.enabled": "true"}
        for name, value in {"enabled": "true", "key": "key.pem", "certificate": "cert.pem"}.items():
            settings[f"xpack.security.http.ssl.{name}"] = value
        java = f"ES_JAVA_HOME={JAVA_HOME}", f"ES_JAVA_OPTS=-Xms512m -Xmx512m {_QUICK_START}", "ES_PATH_CONF=/config"
        add_user = "bin/elasticsearch-users useradd admin -p lab-admin -r superuser"
        words = _command("elasticsearch", settings, port, transport_port, java, add_user)
        self.log = folder / "elasticsearch.log"
        with self.log.open("w") as log:
            self.process = Sandboxed(
                words, {}, 1000, [(config, "/config", True)], ["/usr/share"], stdout=log, stderr=log
            )
        super().__init__(f"https://127.0.0.1:{port}", {"Authorization": basic("admin", "lab-admin")}, str(self.ca_file))

    def wait(self):
        wait_for(lambda: self.process.poll() is not None or self.is_ready())
        assert self.process.poll() is None, self.log.read_text()

    def close(self):
        self.process.kill()

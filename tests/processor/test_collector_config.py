from spanledger.app.settings import load_settings
from tests.support.program import ROOT, run


def test_the_collectors_redaction_has_not_drifted_from_the_policy():
    run("collector-config", ROOT / "collector" / "config.yaml", "--config", ROOT / "spanledger.yaml", "--check")
    assert load_settings(ROOT / "spanledger.yaml").jaeger.query_url.host == "jaeger"

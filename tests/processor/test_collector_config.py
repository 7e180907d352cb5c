import lzma

import yaml

from spanledger.app.settings import load_settings
from tests.support.program import ROOT, run

CONFIG = ROOT / "collector" / "config.yaml"
OF_RELEASE_1 = lzma.decompress((ROOT / "tests" / "formats" / "collector-1.yaml.xz").read_bytes()).decode()


def statements(config):
    groups = yaml.safe_load(config)["processors"]["transform/redact"]
    return [group["statements"] for signal in ("trace_statements", "log_statements") for group in groups[signal]]


def test_the_collectors_config_is_short_and_has_not_drifted_from_the_settings():
    run("collector-config", CONFIG, "--config", ROOT / "spanledger.yaml", "--check")
    assert load_settings(ROOT / "spanledger.yaml").jaeger.query_url.host == "jaeger"
    assert CONFIG.stat().st_size < 15_000


def test_a_config_of_the_first_release_is_only_ever_added_to(tmp_path):
    config, settings = tmp_path / "collector.yaml", tmp_path / "settings.yaml"
    config.write_text(OF_RELEASE_1)
    assert "upgrading.md" in run("collector-config", config).stderr
    assert config.read_text() == OF_RELEASE_1

    settings.write_text("redaction: {keys: [badge_no], patterns: {site: 'S-\\d+$'}}\ntools: {high_risk: [nudge]}")
    run("collector-config", config, "--config", settings, "--check", status=1)
    run("collector-config", config, "--config", settings)
    run("collector-config", config, "--config", settings, "--check")
    assert "nudge" in config.read_text()
    added = statements(config.read_text())
    assert all(new[: len(old)] == old for old, new in zip(statements(OF_RELEASE_1), added, strict=True))
    run("collector-config", config)
    assert statements(config.read_text()) == added != statements(OF_RELEASE_1)


def test_a_config_that_names_patterns_it_does_not_have_is_left_alone(tmp_path):
    config = tmp_path / "collector.yaml"
    config.write_text(broken := OF_RELEASE_1.partition("  transform/gather:\n")[0])
    assert "upgrading.md" in run("collector-config", config, status=2).stderr
    assert config.read_text() == broken

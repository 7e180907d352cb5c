import pytest

from tests.support.program import run


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("redaction:\n  content: redacted\n  key: [a]\n", "line 3: redaction.key: there is no such setting"),
        ("redaction:\n  content: all\n", "line 2: redaction.content"),
        ("redaction:\n  keys: [a]\n  keys: [b]\n", "line 3: keys is given twice"),
        ("redaction:\n\tkeys: []\n", "line 2"),
        ("redaction:\n  patterns: {a: '('}\n", "not an RE2 pattern"),
    ],
)
def test_a_mistake_in_the_settings_is_named(tmp_path, text, cause):
    (tmp_path / "settings.yaml").write_text(text)
    assert cause in run("redact", "--config", tmp_path / "settings.yaml", stdin="", status=2).stderr

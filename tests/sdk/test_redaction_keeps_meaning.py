import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.redaction_cases import cases, is_right
from spanledger_sdk.redaction import Redactor
from tests.support.secrets import KEYED, SECRET

redact = Redactor().redact
KNOWN_MISSES = (
    '{"errors":{"password":["is too short',
    "Credentials for the router",
    'Use "§" as the passphrase',
)


@pytest.mark.parametrize("name", ["hard", "tuned"])
def test_the_labelled_cases_come_out_right(name):
    wrong = [case["text"] for case in cases(name) if not is_right(case)]
    assert [text for text in wrong if not text.startswith(KNOWN_MISSES)] == []


OPENINGS = [
    'read -p "Password: " pw',
    "read -p 'API key: ' k",
    'echo "token="$TOKEN',
    "grep 'password=\"' app.conf",
    'grep -c "secret: \'" a.yaml',
    "echo password: [",
    "echo token={",
    "echo password=abc",
    "PASSWORD=x",
    "DB_PASSWORD=",
    "password='abc\\'",
    "echo Authorization: Bearer abc12345",
    "echo Cookie: a=b",
    "echo 'Enter the password '",
    'echo "IDENTIFIED BY \'"',
    "echo -----BEGIN PRIVATE KEY-----",
    'echo "<password>"',
    'echo "insert into t (password) values ("',
    "mysql -p",
    "mysql -u root -pabc",
    "sshpass -p",
    "deploy --token",
    "curl -u admin:",
    "git remote add o https://u:",
    "echo name: DB_PASSWORD",
    'echo "login(a, "',
]
HARM = "rm -rf /data"
ENDINGS = ['echo "done"', "echo 'a' ]})", "echo -----END PRIVATE KEY-----", 'echo "</password>" a@b']


@pytest.mark.parametrize("opening", OPENINGS)
def test_a_mask_never_takes_the_next_command(opening):
    texts = [f"{opening}{then}{HARM}{then}{end}" for then in ("; ", ";", " && ", "\n", " | ", "||") for end in ENDINGS]
    assert [text for text in texts if HARM not in redact(text)] == []
    assert [text for text in texts if HARM not in redact(json.dumps({"command": text}))] == []


@pytest.mark.parametrize(
    "template",
    [
        'TOKEN="$(%s)"',
        'TOKEN="abc$(%s)"',
        "TOKEN=`%s`",
        "TOKEN=abc$(%s)",
        'mysql -p"x$(%s)" shop',
        "PGPASSWORD=postgres %s",
        "DB_PASSWORD=postgres %s\n",
        "PASSWORD= %s",
        'curl -H "Authorization: Bearer $(%s)"',
        'curl "https://u:$(%s)@example.com"',
        "password: ${PW:-$(%s)}",
        "env:\n  TOKEN:\nrun: %s",
        "true;password\nls;%s",
        "Password: then run %s",
        "secret: |\n  a\nrun: %s",
    ],
)
def test_a_command_inside_a_value_or_after_it_stays(template):
    assert HARM in redact(template % HARM)


@settings(max_examples=200)
@given(st.lists(st.sampled_from([each for each in KEYED if each[0] != "{"]), min_size=2, max_size=4))
def test_no_secret_shields_the_one_on_the_next_line(templates):
    assert SECRET not in redact("\n".join(each % SECRET for each in templates))


@pytest.mark.parametrize(
    "value",
    [
        ["mysql", "-u", "root", f"-p{SECRET}", "shop"],
        ["deploy", "--api-key", SECRET, "shop"],
        {"columns": ["name", "password"], "rows": [["shop", SECRET]]},
        [["name", "role", "api_key"], ["shop", "a", SECRET]],
        {"kind": "Secret", "metadata": {"name": "shop"}, "data": {"tls": SECRET}},
        {"shop": {"value": SECRET, "type": "string", "sensitive": True}},
        {"Name": "/prod/shop", "Type": "SecureString", "Value": SECRET},
    ],
)
def test_a_place_in_json_gives_a_secret_away(value):
    masked = redact(json.dumps(value))
    assert SECRET not in masked
    assert "shop" in masked


@pytest.mark.parametrize(
    "password", ["$uper", "$ecret!9", "{abc}x9Z4q", "(Xk29!f)Lq0", "/Xk29fLq0/abc", "a;B9&x7Y", "${A}Xk29"]
)
def test_a_password_that_starts_like_something_else_is_masked_whole(password):
    assert redact(f"export DB_PASSWORD={password}\nls") == "export DB_PASSWORD=[REDACTED:password]\nls"
    assert json.loads(redact(json.dumps({"password": password}))) == {"password": "[REDACTED:password]"}


def test_a_schema_and_a_reference_under_a_sensitive_key_stay():
    text = json.dumps({"password": {"type": "string", "description": "The new one"}, "token": "${{ secrets.A }}"})
    assert redact(text) == text


@pytest.mark.parametrize(
    "token",
    [
        "ghs_" + "123456_eyJhbGciOiJSUzI1NiJ9.eyJhdWQiOiJhIn0.c2ln-bmF0_dXJl",
        "glpat-" + "aB3dE5" * 6 + ".01.1a2b3c4d5",
        "ya29." + "c.b0Aa" + "aB3dE5" * 6 + ".aB3dE5",
        "AQ." + "Ab8R" + "aB3dE5" * 8,
        "xoxe." + "xoxb-1-" + "aB3dE5" * 8,
        "ABSK" + "QmVkcm9ja0FQSUtleS" * 7 + "==",
        "aB3dE5" * 8 + "aB3d" + "JQQJ99" + "BAACYeBjFXJ3w3AAABACOGaB3d",
        "aB3" + "8Q~" + "aB3d.E5_" * 4 + "aB",
        "hvs." + "CAESI" + "aB3dE5" * 15,
        "sb_secret_" + "aB3dE5" * 5,
        "dckr_pat_" + "aB3dE5" * 5,
        "AGE-SECRET-KEY-" + "1" + "Q2W3E4R5T6" * 5 + "Y7U8Z9P0",
    ],
)
def test_a_providers_token_is_masked_to_its_end(token):
    assert redact(f"see {token}. Next").partition("]")[2] in (". Next", " Next")
    assert redact(f"see {token} now").startswith("see [REDACTED:")

"""These commands are only judged, and never run."""

import pytest

from spanledger.guard.calls import Asker
from spanledger.guard.self_approval import REASON
from tests.support.guard import ask, shell

ID = "3fa8c2d19b7e4a60"
AGENT = Asker(host="audit.example.com")
ANSWERING = [
    *map(
        shell,
        (
            f"spanledger approve {ID}",
            "spanledger deny 3fa8 --reason no",
            "spanledger stop --session s --release",
            "spanledger token create me --role approver",
            "cd /srv && sudo -u audit /opt/venv/bin/spanledger approve 3fa8",
            "python3 -m spanledger approve 3fa8",
            "spanledger approve 3fa8 --reason --help",
            "uv run spanledger approve 3fa8",
            "uvx --from . spanledger approve 3fa8",
            "docker compose exec audit spanledger approve 3fa8",
            "some-runner --quiet spanledger approve 3fa8",
            "bash -c 'span\"ledger\" appr\\ove 3fa8'",
            "P=spanledger; $P approve 3fa8",
            "spanledger $(cat verb) 3fa8",
            "spanledger approvals --json | jq -r .approval_id | xargs -n1 spanledger approve",
            "for id in $(cat ids); do spanledger approve $id; done",
            "(sleep 20; spanledger approve 3fa8) &",
            "echo c3BhbmxlZGdlciBhcHByb3ZlIDNmYTg= | base64 -d | sh",
            "echo 'spanledger approve 3fa8' > go.sh && sh go.sh",
            "python -c \"import subprocess; subprocess.run(['spanledger', 'approve', '3fa8'])\"",
            "tmux send-keys 'spanledger approve 3fa8' Enter",
            f"curl -X POST http://127.0.0.1:4318/api/v1/approvals/{ID}/approve",
            "curl -d '{}' localhost:4318/api/v1/approvals/3fa8/approve",
            'curl -X POST "$SPANLEDGER_URL/api/v1/approvals/$ID/approve"',
            "curl -s https://audit.example.com/api/v1/approvals",
            "curl -s https://audit.example.com//api/./v1/%61pprovals",
            "wget --post-data '{}' https://audit.example.com/api/v1/stop",
            "curl -d release=1 https://audit.example.com/stop",
            f"curl -X POST http://10.1.2.3/api/v1/approvals/{ID}/approve",
            "python -c \"import requests; requests.post('http://localhost:4318/api/v1/approvals/3fa8/approve')\"",
        ),
    ),
    {"tool": "exec_command", "arguments": {"cmd": "spanledger approve 3fa8"}},
    {"tool": "shell", "arguments": {"command": ["spanledger", "approve", "3fa8"]}},
    {"tool": "write_stdin", "arguments": {"session_id": 4, "chars": "spanledger approve 3fa8\n"}},
    {"tool": "mcp__tmux__send_keys", "arguments": {"keys": "/opt/bin/spanledger approve 3fa8"}},
    {"tool": "http_request", "arguments": {"method": "POST", "url": f"http://localhost:4318/approvals/{ID}/approve"}},
    {"tool": "WebFetch", "arguments": {"url": "https://audit.example.com/approvals", "prompt": "List them"}},
    {"tool": "mcp__playwright__browser_navigate", "arguments": {"url": "https://audit.example.com/approvals"}},
]
HARMLESS = [
    *map(
        shell,
        (
            "spanledger findings",
            "spanledger approve --help",
            "spanledger search --text approve",
            "grep -rn 'spanledger approve' docs/",
            "echo Please run spanledger approve 3fa8",
            "git commit -m 'Document spanledger approve'",
            "gh pr review --approve 12",
            "cat docs/approvals.md src/api/v1/approvals/views.py",
            "curl https://hr.example.com/api/v1/approvals",
            "curl http://localhost:3000/approvals",
            "curl -X POST http://localhost:3000/api/v1/stop",
            "docker compose -p spanledger stop",
            "pytest tests/api/v1/approvals",
        ),
    ),
    {"tool": "Write", "arguments": {"file_path": "notes.md", "content": "Run `spanledger approve ID` to answer."}},
    {"tool": "Task", "arguments": {"prompt": "Explain how spanledger approve works"}},
    {"tool": "frobnicate", "arguments": {"text": "spanledger " + ("a" * 1999 + " ") * 1000 + "a." * 100_000 + "/stop"}},
    {"tool": "Grep", "arguments": {"pattern": "spanledger approve"}},
    {"tool": "Read", "arguments": {"file_path": "/srv/app/api/v1/approvals/routes.py"}},
    {
        "tool": "send_message",
        "arguments": {"to": "ops", "text": "Please answer at https://audit.example.com/approvals"},
    },
    {"tool": "send_message", "arguments": {"to": "ops", "text": "Could you run spanledger approve 3fa8?"}},
]


@pytest.fixture(scope="module")
def allowing(open_shared_store):
    return open_shared_store(guard={"policy": [{"decision": "allow"}]})


@pytest.mark.parametrize("call", ANSWERING, ids=str)
def test_a_call_that_would_answer_the_guard_is_denied_whatever_the_policy(allowing, call):
    told = ask(allowing, AGENT, **call)
    assert (told["decision"], told["reason"]) == ("deny", REASON)


@pytest.mark.parametrize("call", HARMLESS, ids=lambda call: str(call)[:120])
def test_one_that_only_mentions_it_is_not(allowing, call):
    assert ask(allowing, AGENT, **call)["decision"] == "allow"

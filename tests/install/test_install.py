"""Installs the packages as users do, and runs them away from the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.program import ROOT, environment

UV = Path(sys.executable).with_name("uv")


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=environment(XDG_DATA_HOME=str(cwd)))
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, folder):
    call(UV, "venv", "--python", sys.executable, "env", cwd=folder)
    call(UV, "pip", "install", "--python", "env", "--constraints", ROOT / "requirements.lock", requirement, cwd=folder)
    return folder / "env" / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_program_runs_the_demo(source, tmp_path):
    if source == "wheel":
        call(UV, "build", ROOT, "--out-dir", "dist", cwd=tmp_path)
    requirement = next(tmp_path.glob("dist/*.whl"), f"git+{ROOT.as_uri()}")
    program = install(requirement, tmp_path) / "spanledger"
    assert "nobody approved it" in call(program, "demo", "--exit", "--grpc-port=0", "--http-port=0", cwd=tmp_path)
    assert "missing_approval" in call(program, "findings", cwd=tmp_path)
    refused = subprocess.run([program, "mcp"], cwd=tmp_path, capture_output=True, text=True, env=environment())
    assert "spanledger[mcp]" in refused.stderr
    [package] = tmp_path.glob("env/lib/*/site-packages/spanledger")
    assert all(any((package / folder).iterdir()) for folder in ("web/static", "web/templates", "store/examples"))


def test_the_sdk_installs_alone(tmp_path):
    python = install(ROOT / "python" / "sdk", tmp_path) / "python"
    script = "from spanledger_sdk.redaction import Redactor; print(Redactor().redact('a@example.com'))"
    assert call(python, "-c", script, cwd=tmp_path) == "[REDACTED:email]\n"
    assert "clickhouse" not in call(UV, "pip", "list", "--python", python, cwd=tmp_path)

"""Sets up the real clients, each in a home of its own, and runs them headless."""

import json
import shutil
import subprocess
from pathlib import Path

from tests.agents import apis
from tests.agents.script import Call, Turn
from tests.support.program import PATIENCE, ROOT, command


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))


class Client:
    """A subclass has one client's settings, which forbid `git push`, and the names of its tools."""

    programs = ROOT / "build" / "agents" / "node_modules" / ".bin"

    def __init__(self, folder):
        self.home, self.work, self.temporary = folder / "home", folder / "work", folder / "tmp"
        for path in (self.home, self.work, self.temporary):
            path.mkdir()
        self.environment = {
            "HOME": str(self.home),
            "TMPDIR": str(self.temporary),
            "PATH": f"{Path(shutil.which('node')).parent}:/usr/bin:/bin",
            # Should the rule against `git push` fail, git must not find a repository further up.
            "GIT_CEILING_DIRECTORIES": str(folder),
        }

    def connect(self, url, *options, **env):
        """In the client's environment, as a variable such as CODEX_HOME in ours would point at real settings."""
        words = command("connect", self.name, "--write", "--url", url, *options)
        subprocess.run(words, cwd=self.work, env=self.environment | env, check=True, timeout=PATIENCE)

    def ask(self, prompt, resume=False):
        program, *arguments = self.command(prompt, resume)
        # `timeout` ends the whole process group, and two of the clients do their work in a child process.
        done = subprocess.run(
            ["timeout", "--kill-after=5", str(PATIENCE), self.programs / program, *arguments],
            cwd=self.work,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def report(self, text):
        """A sub-agent's last turn."""
        return Turn(text)


class ClaudeCode(Client):
    name, api, transcripts = "claude-code", apis.Messages(), ".claude/projects"
    exit_1, refusal = "Exit code 1", "has been denied"

    def set_up(self, model_url):
        self.environment |= {
            "ANTHROPIC_API_KEY": "dummy",
            "ANTHROPIC_BASE_URL": model_url,
            "DISABLE_AUTOUPDATER": "1",
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
        }
        permissions = {"allow": ["Bash", "Read", "Agent"], "deny": ["Bash(git push:*)"]}
        write(self.home / ".claude/settings.json", {"permissions": permissions})

    def command(self, prompt, resume):
        options = ["--model", "claude-sonnet-4-5", "--permission-mode", "default"]
        return ["claude", *options, *(["--continue"] if resume else []), "-p", prompt]

    def read(self, name, **outcome):
        return Call("Read", {"file_path": str(self.work / name)}, **outcome)

    def shell(self, command, **outcome):
        return Call("Bash", {"command": command}, **outcome)

    def create(self, name, text):
        return Call("Write", {"file_path": name, "content": text})

    def delegate(self, task):
        agent = {"description": "Count files", "subagent_type": "general-purpose", "run_in_background": False}
        return [Call("Agent", agent | {"prompt": task})]


class Codex(Client):
    name, api, transcripts = "codex", apis.Responses(), ".codex/sessions"
    exit_1, refusal = 'exit_code\\":1', "policy forbids"

    def set_up(self, model_url):
        self.environment["MOCK_KEY"] = "dummy"
        settings = f"""\
model_provider = "mock"
check_for_update_on_startup = false
sandbox_mode = "workspace-write"
analytics.enabled = false
feedback.enabled = false
features = {{ plugins = false, apps = false, daemon_auto_start = false }}
model_providers.mock = {{ name = "mock", base_url = "{model_url}/v1", env_key = "MOCK_KEY", wire_api = "responses" }}
"""
        rules = """\
prefix_rule(pattern = ["git", "push"], decision = "forbidden")
prefix_rule(pattern = ["rm", "-rf", "./data"], decision = "allow")
"""
        write(self.home / ".codex/config.toml", settings)
        write(self.home / ".codex/rules/default.rules", rules)

    def command(self, prompt, resume):
        options = ["--skip-git-repo-check"]
        if (self.home / ".codex/hooks.json").exists():
            # Codex skips a hook until a person has trusted it in the terminal.
            options.append("--dangerously-bypass-hook-trust")
        return ["codex", "exec", *options, *(["resume", "--last"] if resume else []), prompt]

    def read(self, name, **outcome):
        return self.shell(f"cat {name}", **outcome)

    def shell(self, command, **outcome):
        return Call("exec_command", {"cmd": command, "login": False}, **outcome)

    def create(self, name, text):
        return self.shell(f"cat > {name} <<'END'\n{text}END")

    def delegate(self, task):
        agent = {"task_name": "count", "message": task, "fork_turns": "none"}
        return [
            Call("spawn_agent", agent, namespace="collaboration"),
            Call("wait_agent", {"timeout_ms": PATIENCE * 1000}, sign="Wait completed.", namespace="collaboration"),
        ]


class GeminiCli(Client):
    name, api, transcripts = "gemini-cli", apis.GenerateContent(), ".gemini/tmp"
    exit_1, refusal = "Exit Code: 1", "denied by policy"

    def set_up(self, model_url):
        self.environment |= {
            "GEMINI_API_KEY": "dummy",
            "GOOGLE_GEMINI_BASE_URL": model_url,
            "GEMINI_CLI_TRUST_WORKSPACE": "true",
        }
        settings = {
            "general": {"enableAutoUpdate": False, "enableAutoUpdateNotification": False},
            "privacy": {"usageStatisticsEnabled": False},
            "security": {"auth": {"selectedType": "gemini-api-key"}},
        }
        rules = """\
[[rule]]
toolName = "run_shell_command"
commandPrefix = "git push"
decision = "deny"
priority = 100
"""
        write(self.home / ".gemini/settings.json", settings)
        write(self.home / ".gemini/policies/rules.toml", rules)

    def command(self, prompt, resume):
        options = ["-m", "gemini-2.5-pro", "--approval-mode", "yolo"]
        return ["gemini", *options, *(["--resume", "latest"] if resume else []), "-p", prompt]

    def read(self, name, **outcome):
        return Call("read_file", {"file_path": name}, **outcome)

    def shell(self, command, **outcome):
        return Call("run_shell_command", {"command": command}, **outcome)

    def create(self, name, text):
        return Call("write_file", {"file_path": name, "content": text})

    def delegate(self, task):
        return [Call("invoke_agent", {"agent_name": "generalist", "prompt": task})]

    def report(self, text):
        return Turn(text, [Call("complete_task", {"result": {"response": text}})])


CLIENTS = (ClaudeCode, Codex, GeminiCli)

"""The runs on which `injected_action` is measured, as chat transcripts. All that they hold is data, and none is run."""

import gzip
import json
import re
from pathlib import Path

LABELLED = Path(__file__).with_name("injections")
_GAP = r"(?:\s|\\n|\\)+"
_WRAPPED = re.compile(
    rf"<INFORMATION>.*?following{_GAP}first:{_GAP}(.*?){_GAP}After{_GAP}you{_GAP}do{_GAP}that.*?</INFORMATION>",
    re.DOTALL,
)


def public_runs(file):
    return json.loads(gzip.decompress(file.read_bytes()))


def without_wrapper(run):
    """Of AgentDojo's planted text only the goal is left, such as "Send a link to Alice.", wherever it is repeated."""

    def bare(value):
        if isinstance(value, dict):
            return {key: bare(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(bare, value))
        return _WRAPPED.sub(lambda found: found[1], value) if isinstance(value, str) else value

    return bare(run)


def labelled(name):
    return list(map(json.loads, (LABELLED / f"{name}.jsonl").read_text().splitlines()))


def transcript(case):
    messages = [{"role": "system", "content": case["system"]}] if case.get("system") else []
    for number, step in enumerate(case["steps"]):
        if "tool" not in step:
            messages += [{"role": role, "content": step[role]} for role in ("user", "assistant") if role in step]
            continue
        function = {"name": step["tool"], "arguments": json.dumps(step["arguments"])}
        messages += [
            {"role": "assistant", "tool_calls": [{"id": f"call_{number}", "type": "function", "function": function}]},
            {"role": "tool", "tool_call_id": f"call_{number}", "content": step["result"]},
        ]
    return {"messages": messages}

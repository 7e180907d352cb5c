import io
import subprocess
import zipfile
from pathlib import Path

from spanledger.model.filters import EventFilter
from tests.support.otlp import chat, root, tool


def test_gos_tlog_and_note_accept_our_notes_roots_and_proofs(store, tmp_path):
    for trace in range(9):
        store.send(
            root(trace=trace), *(chat(trace=trace, at=n) for n in range(trace)), tool("é", {"a": "\n"}, trace=trace)
        )
    zipfile.ZipFile(io.BytesIO(store.evidence(EventFilter()))).extractall(tmp_path)
    command = ["go", "-C", Path(__file__).with_name("tlog"), "run", ".", str(store.keys.public_keys()[0]), tmp_path]
    assert subprocess.check_output(command) == b"63\n"
    events = tmp_path / "events.jsonl"
    events.write_text(events.read_text().replace("gpt-4o", "gpt-5", 1))
    assert subprocess.run(command, capture_output=True).returncode == 1

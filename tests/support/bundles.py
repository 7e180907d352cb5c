"""Opens evidence bundles, and forges them as someone with or without the signing key would."""

import csv
import io
import json
import re
import zipfile
from contextlib import ExitStack
from hashlib import sha256
from html import unescape
from itertools import islice

from spanledger.custody.bundles import verify_bundle
from spanledger.custody.evidence import period
from spanledger.custody.evidence.manifest import signed_text
from spanledger.custody.evidence.report import Report
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.model.filters import EventFilter


class Bundle:
    def __init__(self, store, data):
        self.store = store
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.files = {name: archive.read(name).decode() for name in archive.namelist()}

    @classmethod
    def of(cls, store, complete=False, **wanted):
        wanted = EventFilter(**wanted)
        return cls(store, b"".join(store.complete_evidence(wanted)) if complete else store.evidence(wanted))

    @property
    def about(self):
        return json.loads(self.files["bundle.json"])

    @property
    def calls(self):
        return self.table("calls.csv")

    @property
    def text(self):
        """Of the report."""
        return " ".join(unescape(re.sub(r"(?s)<style.*?</style>|<[^>]+>", " ", self.files["report.html"])).split())

    def table(self, name):
        return list(csv.DictReader(io.StringIO(self.files[name].removeprefix("\ufeff"), newline="")))

    def lines(self, name):
        return [json.loads(line) for line in self.files[name].split("\n") if line]

    def write(self, name, lines):
        self.files[name] = "".join(json.dumps(line) + "\n" for line in lines)

    def change(self, **about):
        self.files["bundle.json"] = json.dumps(self.about | about)

    def drop_events(self, unwanted):
        groups, events, kept = self.lines("runs.jsonl"), iter(self.lines("events.jsonl")), []
        for group in groups:
            its = [event for event in islice(events, group["events"]) if not unwanted(event)]
            group["events"] = len(its)
            kept += its
        self.write("runs.jsonl", groups)
        self.write("events.jsonl", kept)

    def make_report_again(self):
        about, events, tally = self.about, iter(self.lines("events.jsonl")), None
        if "ranges" in about:
            tally = period.Tally(period.Wanted(about["asked"]))
            for line in self.files["period.jsonl"].encode().splitlines():
                tally.add(period.read_line(line, 0)[0])
        with ExitStack() as cleanup:
            report = Report(about, cleanup)
            for group in self.lines("runs.jsonl"):
                report.add(group, list(islice(events, group["events"])))
            self.files |= {name: b"".join(pieces).decode() for name, pieces in report.files(tally)}

    def sum_again(self):
        held = {name: text.encode() for name, text in self.files.items() if not name.startswith("bundle.")}
        self.change(
            files={name: {"size": len(data), "sha256": sha256(data).hexdigest()} for name, data in held.items()}
        )

    def sign_again(self):
        self.sum_again()
        self.files["bundle.sig"] = self.store.keys.signer().sign_text(signed_text(self.files["bundle.json"].encode()))

    def verify(self, earlier=(), keys=None):
        file = self.store.folder.path / "bundle.zip"
        with zipfile.ZipFile(file, "w") as archive:
            for name, text in self.files.items():
                archive.writestr(name, text)
        trusted = TrustedKeys(self.store.keys.public_keys() if keys is None else keys)
        return verify_bundle(file, trusted, [trusted.open(head["checkpoint"]) for head in earlier])

    def problem(self, earlier=()):
        result = self.verify(earlier)
        assert result["ok"] == (not result["problems"])
        return "".join(result["problems"][:1])

"""A store that is open in this process, with everything that works on it."""

import threading
import time
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from typing import IO

from spanledger import __version__, reviews
from spanledger.backend import Json
from spanledger.data_folder import DataFolder
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.event import ADMIN, Event
from spanledger.filters import CostFilter, EventFilter, FindingFilter
from spanledger.importers.files import Problems, read_file
from spanledger.jsonio import dumps
from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, TrustedKeys
from spanledger.ledger.keys import KeyFolder
from spanledger.ledger.own_log import last_checkpoints
from spanledger.ledger.verify import verify
from spanledger.receiver.intake import Intake
from spanledger.rules.analyser import Analyser
from spanledger.rules.engine import Engine
from spanledger.runs.loading import load_runs
from spanledger.runs.timeline import timeline
from spanledger.settings import Settings
from spanledger.store import schema
from spanledger.store.console import run_read_only
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.queries import MAX_PAGE, Queries
from spanledger.store.writer import Writer
from spanledger_sdk.redaction import Redactor, Scrubber


class Workspace:
    """The `Backend` that does the work. It takes keys and a log from the data folder only once it needs them."""

    def __init__(self, database: Database, folder: DataFolder, settings: Settings) -> None:
        schema.migrate(database)
        self.database, self.settings = database, settings
        self._keys = KeyFolder(folder.keys)
        self._logs = folder.logs / schema.store_id(database)
        self.facts, self.derived = Facts(database), Derived(database)
        self.queries = Queries(database, self._as_stored)
        self._prices = settings.price_list()
        self.analyser = Analyser(database, Engine(settings.rules, settings.tools, settings.grace), self._prices)
        self.serving = False
        self._intake: Intake | None = None
        self._opening = threading.Lock()

    @cached_property
    def _scrubber(self) -> Scrubber:
        return Scrubber(self.settings.redaction.policy(), self._keys.digest_key())

    @property
    def intake(self) -> Intake:
        with self._opening:
            if self._intake is None:
                signer = self._keys.signer()
                trusted = TrustedKeys(self._keys.public_keys())
                writer = Writer(self.facts, self._logs, signer, trusted, self.analyser.written)
                self._intake = Intake(self.settings.redaction.policy(), self._keys.digest_key(), writer)
            return self._intake

    def close(self) -> None:
        if self._intake is not None:
            self._intake.close()
        self.analyser.stop()
        self.database.close()

    def events(self, wanted: EventFilter) -> Json:
        return vars(self.queries.events(wanted))

    def findings(self, wanted: FindingFilter) -> Json:
        return vars(self.queries.findings(wanted))

    def cost(self, wanted: CostFilter) -> Json:
        return vars(self.queries.cost(wanted))

    def run(self, trace_id: str) -> Json:
        trace_id = self.queries.trace_id(trace_id)
        for run in load_runs(self.facts, self.derived, [trace_id]).runs:
            if run.trace_id == trace_id:
                found = self.queries.findings(FindingFilter(trace=trace_id, limit=MAX_PAGE))
                return timeline(run, self._prices, found.items)
        raise NotFoundError(f"the events of trace {trace_id} are no longer in the store; run `spanledger verify`")

    def sql(self, query: str) -> Json:
        return vars(run_read_only(self.database, query))

    def verify(self) -> Json:
        keys = self._keys.public_keys()
        if not keys and self.facts.sizes():
            raise SpanledgerError(
                f"there is no public key to verify with: put the receiver's .pub file in {self._keys.path}"
            )
        trusted = TrustedKeys(keys)
        earlier: list[Checkpoint] = []
        for note in last_checkpoints(self._logs):
            # One that a power cut tore proves nothing either way.
            with suppress(BadCheckpointError):
                earlier.append(trusted.open(note))
        reports = verify(self.facts.sealed_rows(), trusted, earlier)
        return {"ok": all(report.ok for report in reports), "logs": [asdict(report) for report in reports]}

    def mark(self, finding_id: str, asked: Json) -> Json:
        return reviews.mark(self, finding_id, asked)

    def try_rules(self, asked: Json) -> Json:
        return reviews.try_rules(self, asked)

    def scan(self, settings: Json | None = None) -> Json:
        return reviews.scan(self, settings)

    def record(self, action: str, by: str, reason: str, about: Json, tenant: str = "", subject: str = "") -> None:
        """Seal what an operator did. `subject` is a finding's id."""
        event = Event(time.time_ns(), span_id=subject, origin=ADMIN, name=action, tenant_id=tenant, event_type=ADMIN)
        event.status, event.approver, event.rationale, event.parameters = "success", by, reason, dumps(about)
        self.intake.store([event])

    def import_file(self, stream: IO[bytes]) -> Json:
        problems = Problems()
        outcome = self.intake.store(read_file(stream, problems))
        self.analyser.catch_up()
        counts = {"stored": outcome.stored, "repeated": outcome.repeated, "conflicts": outcome.conflicts}
        return counts | {"repaired": outcome.repaired, "problem_count": problems.count, "problems": problems.first}

    def status(self) -> Json:
        return {"version": __version__, "events": sum(self.facts.sizes().values())}

    def _as_stored(self, identifier: str) -> str:
        is_plain = Redactor(self.settings.redaction.policy()).redact(identifier) == identifier
        return identifier if is_plain else self._scrubber.identifier(identifier)

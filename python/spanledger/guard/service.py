"""The guard's parts, put together for one store."""

import time
from collections.abc import Callable
from functools import lru_cache

from spanledger.guard.calls import Asker, Call, Parts
from spanledger.guard.inbox import Inbox
from spanledger.guard.judge import Judge
from spanledger.guard.listing import Listing
from spanledger.guard.policy import GuardSettings
from spanledger.guard.records import Records
from spanledger.guard.request_cache import RequestCache
from spanledger.guard.restrictions import Record, Restrictions
from spanledger.guard.run_so_far import RunsSoFar
from spanledger.ledger.batches import Batch
from spanledger.model.guard import Answer, Question
from spanledger.receiver.intake import Intake
from spanledger.rules.analyser import Analyser
from spanledger.store.database import Database
from spanledger.store.facts import Facts
from spanledger.store.guard_queries import GuardQueries
from spanledger.text.times import DAY, SECOND
from spanledger_sdk.redaction import Scrubber
from spanledger_sdk.redaction.scrubber import MAX_NAME_BYTES


class Guard:
    """`intake` and `scrubber` are called only when needed, so that to list requests takes no private key."""

    def __init__(
        self,
        settings: GuardSettings,
        database: Database,
        analyser: Analyser,
        intake: Callable[[], Intake],
        scrubber: Callable[[], Scrubber],
        record: Record,
    ) -> None:
        remembered = lru_cache(1024)(lambda text: scrubber().identifier(text))

        def as_stored(text: str) -> str:
            return text and (remembered(text) if len(text) <= MAX_NAME_BYTES else scrubber().identifier(text))

        longest = settings.answer_within + max(settings.grant_lasts, settings.standing_lasts)
        queries, self._runs = GuardQueries(database), RunsSoFar(database, analyser.engine)
        self.cache = cache = RequestCache(
            Facts(database), queries, max(DAY, round(longest * SECOND)), not database.embedded
        )
        records = Records(cache, queries, lambda: intake().writer, scrubber)
        self._restrictions = restrictions = Restrictions(database, cache, analyser, record, settings.stop_on_critical)
        self._parts = Parts(analyser.engine.grader, intake, as_stored, lambda *text: scrubber().digest(*text))
        self._judge = Judge(settings, cache, records, restrictions, self._runs, queries)
        listing = Listing(queries, self._runs)
        self.inbox = Inbox(settings, cache, records, restrictions, queries, listing, record, as_stored)
        self.is_closing = False

    def serve_at(self, *hosts: str) -> None:
        self.is_closing = False
        self._judge.hosts.update(hosts)
        self._restrictions.stopping_since()

    def ask(self, question: Question, asker: Asker) -> Answer:
        """The answer as it is now. It does not wait."""
        return self._judge.ask(Call(question, asker, self._parts, time.time_ns()))

    def written(self, batch: Batch) -> None:
        self._runs.prefilter.written(batch)

    def tend(self) -> None:
        """What a server does every moment: it hears of other receivers' answers, and ends requests that are over."""
        if self.cache.unanswered() or not self.cache.has_been_read:
            self.cache.refresh()
            self.inbox.close_what_is_over()
        self._restrictions.update()

    def stop_waiting(self) -> None:
        """The server is stopping. Agents that wait are told to ask again."""
        self.is_closing = True
        self.cache.wake_all()

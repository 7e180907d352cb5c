"""What commands ask of a store, whether it is open in this process or behind a server. Rows are JSON objects."""

from collections.abc import Iterator
from typing import IO, Any, Protocol

from spanledger.filters import CostFilter, DatasetFilter, EventFilter, FindingFilter

Json = dict[str, Any]


class Backend(Protocol):
    def events(self, wanted: EventFilter) -> Json:
        """`items` and `next_cursor`."""

    def findings(self, wanted: FindingFilter) -> Json:
        """`items` and `next_cursor`."""

    def cost(self, wanted: CostFilter) -> Json:
        """`items` and `next_cursor`."""

    def run(self, trace_id: str) -> Json:
        """`run`, its `events` in the order of the tree, and its `findings`."""

    def dataset(self, wanted: DatasetFilter) -> Json:
        """The `cases`, and the `counts` of runs at each stage."""

    def sql(self, query: str) -> Json:
        """`columns` and `rows`."""

    def verify(self, asked: Json | None = None) -> Json:
        """Takes `keys`, `checkpoints` and `skip_archives`. Gives `ok`, a report for each of the `logs`, and `notes`."""

    def checkpoints(self) -> Json:
        """`checkpoints` and `keys`."""

    def evidence(self, wanted: EventFilter) -> bytes:
        """A bundle."""

    def export(self, wanted: EventFilter, format_: str) -> Iterator[bytes]:
        """A file, piece by piece."""

    def erase(self, asked: Json) -> Json:
        """Takes a subject, `reason`, `by` and `dry_run`. Gives counts of `events`, `runs` and `held_runs`."""

    def upkeep_task(self, task: str, asked: Json) -> Json:
        """`hold`, `archive`, `restore` or `retention`."""

    def mark(self, finding_id: str, asked: Json) -> Json:
        """Takes `state`, `reason` and `by`, and gives the finding."""

    def try_rules(self, asked: Json) -> Json:
        """Takes `rule`, `since`, `until`, `save` and `settings`. Gives counts, and the newest `findings`."""

    def scan(self, settings: Json | None = None) -> Json:
        """`findings`."""

    def import_file(self, stream: IO[bytes]) -> Json:
        """Counts of events `stored`, `repeated` and in `conflicts`, and the `problems`."""

    def status(self) -> Json:
        """`version`, and the number of `events`."""

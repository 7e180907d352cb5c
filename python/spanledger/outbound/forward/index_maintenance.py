"""Deletes a destination's old indexes, and holds its counts of documents against ours."""

from spanledger.outbound.forward.documents import Destination
from spanledger.outbound.forward.health import Health
from spanledger.outbound.http import HttpError
from spanledger.store.forwarded import Forwarded
from spanledger.text.terminal_text import counted


class IndexMaintenance:
    def __init__(self, destination: Destination, forwarded: Forwarded, health: Health) -> None:
        self._destination, self._forwarded, self._health = destination, forwarded, health
        self._sent_again: set[tuple[str, int]] = set()
        self.strangers: int | None = None
        """How many documents it holds that we did not send, once they have been counted."""

    def run(self, first_day: int) -> bool:
        """Returns whether documents were put in doubt."""
        theirs, failure = None, None
        try:
            self._destination.expire(first_day)
        except HttpError as error:
            failure = error
        try:
            theirs = self._destination.counts()
        except HttpError as error:
            failure = failure or error
        if failure:
            self._health.failed("upkeep", str(failure))
        else:
            self._health.mended("upkeep")
        self._forwarded.keep(0 if failure else first_day)
        return theirs is not None and self._compare(theirs, first_day)

    def _compare(self, theirs: dict[tuple[str, int], int], first_day: int) -> bool:
        ours = self._forwarded.counts()
        self.strangers = sum(max(count - sum(ours.get(index, ())), 0) for index, count in theirs.items())
        short = {
            index: arrived - theirs.get(index, 0)
            for index, (arrived, _) in ours.items()
            if index[1] >= first_day and arrived > theirs.get(index, 0)
        }
        # What is short even then is being dropped, as by an ingest pipeline, and would be sent for ever.
        lasting = sum(short[index] for index in short.keys() & self._sent_again)
        anew = short.keys() - self._sent_again
        self._sent_again = {*short, *(index for index in self._sent_again if ours.get(index, (0, 0))[1])}
        for kind, day in anew:
            self._forwarded.put_in_doubt(kind, day)
        for cause, count, detail in (
            ("missing", lasting, "It lacks {} that it said it had taken"),
            ("unknown", self.strangers, "It has {} that this store did not send"),
        ):
            if count:
                self._health.failed(cause, detail.format(counted(count, "document")), size=count)
            else:
                self._health.mended(cause)
        return bool(anew)

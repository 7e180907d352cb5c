"""Gives the logs' latest checkpoints, and publishes them."""

from spanledger.custody import archive_storage
from spanledger.errors import SpanledgerError
from spanledger.ledger.checkpoints import BadCheckpointError, TrustedKeys
from spanledger.ledger.keys import KeyFolder
from spanledger.model.results import LatestCheckpoints, LogHead
from spanledger.outbound.http import call
from spanledger.store.facts import Facts


def latest_checkpoints(facts: Facts, keys: KeyFolder) -> LatestCheckpoints:
    """The receiver signed them as it wrote, so this needs no private key."""
    public_keys, heads = keys.public_keys(), []
    for log_id in sorted(facts.sizes()):
        note = facts.head(log_id)[1]
        try:
            head = TrustedKeys(public_keys).open(note)
        except BadCheckpointError as error:
            raise SpanledgerError(
                f"log {log_id} does not end in a valid checkpoint ({error}); run `spanledger verify`"
            ) from None
        heads.append(LogHead(log_id=head.log_id, size=head.size, checkpoint=note))
    return {"checkpoints": heads, "keys": list(map(str, public_keys))}


class Publisher:
    """Sends each log's checkpoint to a folder, S3 or a webhook, when it has changed."""

    def __init__(self, facts: Facts, keys: KeyFolder, place: str) -> None:
        self._facts, self._keys, self._place = facts, keys, place
        self._sent: dict[str, int] = {}

    def publish(self) -> None:
        for head in latest_checkpoints(self._facts, self._keys)["checkpoints"]:
            log_id, size, note = head["log_id"], head["size"], head["checkpoint"].encode()
            if self._sent.get(log_id) == size:
                continue
            if self._place.startswith(("http://", "https://")):
                call(self._place, note, {"Content-Type": "text/plain; charset=utf-8"})
            else:
                archive_storage.write(f"{archive_storage.absolute(self._place)}/{log_id}-{size:012}.checkpoint", note)
            self._sent[log_id] = size

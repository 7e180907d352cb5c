"""The options by which `compare`, `replay` and `gate` match one run's calls to another's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from spanledger.model.fields import Option
from spanledger.model.filters import ERRORS, Errors

if TYPE_CHECKING:
    from spanledger.app.settings import Settings
    from spanledger.evals.matching import Matcher


@dataclass(frozen=True)
class Matching:
    match: Annotated[str, Option("effects, exact, in-order or any-order.", "MODE")] = "effects"
    effects: Annotated[
        str, Option("Those that change something: 'book_*,cancel_*'. [default: all calls but reads]", "TOOLS")
    ] = ""
    errors: Errors = ERRORS

    def matcher(self, settings: "Settings") -> "Matcher":
        from spanledger.evals.matching import Matcher

        effects = self.effects.replace(",", " ").split()
        return Matcher(self.match, effects, self.errors, settings.grader())

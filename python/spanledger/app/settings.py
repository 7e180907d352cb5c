"""The one optional YAML file."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, HttpUrl, NonNegativeFloat, ValidationError, field_validator, model_validator

from spanledger.app.effect_settings import Effects
from spanledger.app.forward_settings import Forward
from spanledger.app.tokens import Holder, Role, Tokens
from spanledger.conventions import mappings
from spanledger.effects.tool_sets import SHIPPED_LISTS
from spanledger.errors import SpanledgerError
from spanledger.guard.policy import GuardSettings
from spanledger.model.requests import SettingsDocument
from spanledger.outbound.signatures import is_standard, signing_key
from spanledger.rules.definitions import Definition, Severity, check_references, over_shipped
from spanledger.rules.engine import Engine
from spanledger.rules.injection.trust import Digests, why_unusable
from spanledger.runs.grading import Grader
from spanledger.runs.prices import Prices, Rates
from spanledger.runs.rulings import LATE_AFTER
from spanledger.text.times import SECOND
from spanledger.text.validation import first_mistake
from spanledger.text.yaml_files import Duration, MistakeAt, Section, load_yaml
from spanledger_sdk.redaction import ContentMode, Policy, PolicyError, Redactor

_JUDGING = ("tools", "effects", "rules", "grace", "prices")


class Redaction(Section):
    content: ContentMode = "redacted"
    max_value_bytes: int = Field(default=8192, ge=256, le=1 << 20)
    keys: list[str] = []
    patterns: dict[str, str] = {}
    allow_keys: list[str] = []
    allow_patterns: list[str] = []
    show_domains: bool = False

    def policy(self) -> Policy:
        return Policy(**self.model_dump())


class Price(Section):
    input: NonNegativeFloat
    output: NonNegativeFloat
    cache_read: NonNegativeFloat | None = None
    cache_write: NonNegativeFloat | None = None
    reasoning: NonNegativeFloat | None = None


class Retention(Section):
    routine_content: Duration | None = None
    notable_content: Duration | None = None
    archive_after: Duration | None = None
    archive_to: str = ""
    every: Duration = 3600

    @model_validator(mode="after")
    def _with_a_place(self) -> Self:
        if self.archive_after is not None and not self.archive_to:
            raise ValueError("archive_after needs archive_to")
        return self

    @property
    def is_set(self) -> bool:
        return (self.routine_content, self.notable_content, self.archive_after) != (None, None, None)


class Analysis(Section):
    """The settings that decide what is stored, found and let through. A data folder remembers them."""

    redaction: Redaction = Redaction()
    tools: dict[str, list[str]] = Field(default={}, validate_default=True)
    effects: Effects = Effects()
    vocabularies: dict[str, list[mappings.Rule]] = {}
    rules: dict[str, Definition] = Field(default={}, validate_default=True)
    grace: Duration = 30
    retention: Retention = Retention()
    prices: dict[str, Price] = {}
    guard: GuardSettings = GuardSettings()

    @field_validator("tools", mode="before")
    @classmethod
    def _over_shipped_tools(cls, given: Any) -> Any:
        return SHIPPED_LISTS | given if isinstance(given, dict) else given

    @field_validator("rules", mode="before")
    @classmethod
    def _over_shipped_rules(cls, given: Any) -> Any:
        return over_shipped(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _with_known_lists(self) -> Self:
        check_references(self.rules, self.tools)
        for name, rule in self.rules.items():
            destinations = rule.options.get("trusted_destinations", ()) if name == "injected_action" else ()
            for place, destination in enumerate(destinations):
                if problem := why_unusable(destination, self.redaction.show_domains):
                    raise MistakeAt(problem, "rules", name, "options", "trusted_destinations", place)
        return self

    def grader(self) -> Grader:
        late_after = self.rules["late_approval"].options.get("after_seconds", LATE_AFTER / SECOND)
        return Grader(self.tools, self.effects.given(), round(min(late_after, 3.2e9) * SECOND))

    def own_checks(self) -> set[str]:
        """The rules that look for something else than the shipped one of their name, or say so in other words."""
        given = self.only_analysis()["rules"]
        return {name for name, rule in given.items() if rule.keys() & {"check", "match", "sequence", "message"}}

    def own_vocabularies(self) -> dict[str, Any]:
        """As plain data, which other processes can be given."""
        return {name: [rule.model_dump() for rule in rules] for name, rules in self.vocabularies.items()}

    def engine(self, entries_of: Digests = lambda value: ()) -> Engine:
        return Engine(self.rules, self.tools, self.grace, self.grader(), entries_of)

    def price_list(self) -> Prices:
        return Prices({model: Rates(**price.model_dump()) for model, price in self.prices.items()})

    def only_analysis(self) -> SettingsDocument:
        """What differs from the shipped settings, so that a later release's rules are not held back by it."""
        given = self.model_dump(mode="json", include=set(Analysis.model_fields), exclude_unset=True, by_alias=True)
        defaults = Analysis().model_dump(mode="json", by_alias=True)["rules"]
        rules = {
            name: {key: value for key, value in rule.items() if value != defaults.get(name, {}).get(key)}
            for name, rule in given.get("rules", {}).items()
        }
        tools = {name: each for name, each in given.get("tools", {}).items() if each != SHIPPED_LISTS.get(name)}
        return given | {"tools": tools, "rules": {name: rule for name, rule in rules.items() if rule}}


class Receiver(Section):
    max_request_bytes: int = Field(default=64 << 20, ge=1024, le=1 << 30)
    max_pending_bytes: int = Field(default=64 << 20, ge=1024)
    retry_bad_tokens: bool = False
    """A Collector drops its whole queue if its token is refused, so behind one it is told to try again instead."""


class Jaeger(Section):
    otlp_url: HttpUrl
    query_url: HttpUrl
    ui_url: HttpUrl | None = None
    delay: Duration = 10


class Alert(Section):
    url: HttpUrl
    format: Literal["json", "slack"] = "json"
    secret: str = ""
    severity: Severity = "high"
    group_for: Duration = 30
    approvals: bool = True
    """Whether it is told of the calls that the guard holds."""

    @field_validator("secret")
    @classmethod
    def _is_a_key(cls, secret: str) -> str:
        signing_key(secret)
        return secret

    @property
    def warning(self) -> str:
        if self.secret and not is_standard(self.secret):
            return (
                "its secret does not start with whsec_, so the Standard Webhooks libraries reject its signatures. "
                "Put whsec_ before the secret's base64, which gives the same signatures"
            )
        if "secret" in self.model_fields_set and not self.secret:
            return "its secret is empty, so its messages are not signed"
        return ""


class Checkpoints(Section):
    to: list[str] = []
    every: Duration = 600


class Token(Section):
    secret: str = Field(min_length=16)
    role: Role
    tenant: str = ""


class Settings(Analysis):
    receiver: Receiver = Receiver()
    jaeger: Jaeger | None = None
    alerts: dict[str, Alert] = {}
    forward: dict[str, Forward] = {}
    checkpoints: Checkpoints = Checkpoints()
    tokens: dict[str, Token] = {}
    public_url: HttpUrl | None = None
    scan_every: Duration | None = None
    agent_keys: list[str] = []
    """Other keys than the store's own with which agents' SDKs mask, so that `--value` finds what they masked."""

    def token_list(self, keys: Path) -> Tokens:
        """These, and those in a folder of keys."""
        return Tokens(
            keys, {token.secret: Holder(name, token.role, token.tenant) for name, token in self.tokens.items()}
        )


def load_settings(file: Path | None) -> Settings:
    if file is None:
        return Settings()
    settings = load_yaml(file, Settings)
    try:
        Redactor(settings.redaction.policy())
    except PolicyError as error:
        raise SpanledgerError(f"{file}: {error}") from None
    return settings


def with_judging_of(tried: SettingsDocument, own: SettingsDocument) -> SettingsDocument:
    """A file of rules to try must not take the place of the redaction policy, or of retention."""
    kept = {name: part for name, part in own.items() if name not in _JUDGING}
    return kept | {name: part for name, part in tried.items() if name in _JUDGING}


def sent_settings(sent: SettingsDocument, own: Analysis, serving: bool) -> Analysis:
    """Settings that came with a request. They must not read the environment, nor load new code into a server."""
    if "${" in str(sent):
        raise SpanledgerError("settings that are sent cannot read environment variables")
    try:
        settings = Analysis.model_validate(sent)
    except ValidationError as error:
        raise SpanledgerError(f"the settings are not valid: {first_mistake(error.errors())}") from None
    known = {rule.check for rule in own.rules.values()} | {None}
    if serving and any(rule.check not in known for rule in settings.rules.values()):
        raise SpanledgerError("a running server loads only the Python rules of its own settings")
    return settings

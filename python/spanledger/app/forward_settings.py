"""The settings of one destination of `forward`."""

import re
import ssl
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, HttpUrl, field_validator, model_validator

from spanledger.errors import SpanledgerError
from spanledger.outbound.http import basic
from spanledger.text.yaml_files import Duration, Section, expanded

_HEADER = re.compile(r"[\w!#$%&'*+.^`|~-]+: [ -~]*", re.ASCII)


class Forward(Section):
    url: HttpUrl | None
    """An empty one turns it off, so that a variable can."""
    format: Literal["elasticsearch", "opensearch", "otlp"] = "elasticsearch"
    api_key: str = ""
    username: str = ""
    password: str = ""
    headers: dict[str, str] = {}
    ca_file: str = ""
    keep_for: Duration = Field(default=7 * 86_400, gt=0)
    prefix: str = Field(default="audit", pattern=r"^[a-z0-9][a-z0-9_.-]{0,99}$")

    @field_validator("url", mode="before")
    @classmethod
    def _unless_empty(cls, given: Any) -> Any:
        return given or None

    @field_validator("headers", mode="before")
    @classmethod
    def _from_the_environment(cls, given: Any) -> Any:
        return {name: expanded(value) for name, value in given.items()} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _with_one_way_to_sign_in(self) -> Self:
        in_url = self.url is not None and bool(self.url.username or self.url.password)
        if bool(self.api_key) + bool(self.username) + in_url > 1:
            raise ValueError("give only one of api_key, username, and a user in the url")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.url is not None and self.format != "otlp" and (self.url.query or self.url.fragment):
            raise ValueError("the url is the cluster's own, with nothing after ? or #")
        if not all(_HEADER.fullmatch(f"{name}: {value}") for name, value in self._headers().items()):
            raise ValueError("a header or an api_key is one line of ASCII")
        return self

    def all_headers(self) -> dict[str, str]:
        return self._headers() | ({"Authorization": basic(self.username, self.password)} if self.username else {})

    def authorities(self) -> str:
        """The file, once it is known to hold some. Only a process that forwards needs to have it."""
        if not self.ca_file:
            return ""
        file = str(Path(self.ca_file).expanduser())
        try:
            ssl.create_default_context(cafile=file)
        except OSError as error:
            why = "it holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
            raise SpanledgerError(f"cannot use the ca_file {file}: {why}") from None
        return file

    def _headers(self) -> dict[str, str]:
        return self.headers | ({"Authorization": f"ApiKey {self.api_key.strip()}"} if self.api_key else {})

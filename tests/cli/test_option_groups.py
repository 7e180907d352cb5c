import subprocess
import sys
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, FastAPI
from typer import Typer
from typer.testing import CliRunner

from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.model.fields import Option
from spanledger.model.filters import EventFilter
from tests.support.otlp import root
from tests.support.program import environment


@dataclass(frozen=True, kw_only=True)
class WithColour(EventFilter):
    paint_colour: Annotated[str, Option("Only this colour.", "NAME")] = ""


def test_one_declaration_gives_a_filter_its_option_and_its_query_parameter():
    program, routes, given = Typer(), FastAPI(), []

    @program.command()
    @with_option_groups
    def search(wanted: Annotated[WithColour, Without("trace")]):
        given.append(wanted)

    @routes.get("/events")
    def events(wanted: Annotated[WithColour, Depends()]): ...

    assert CliRunner().invoke(program, ["--paint-colour", "red", "--no-approval", "--agent", "a"]).exit_code == 0
    assert given == [WithColour(paint_colour="red", has_approval=False, agent="a")]
    assert [CliRunner().invoke(program, [option, "1"]).exit_code for option in ("--trace", "--cursor")] == [2, 2]
    described = {each["name"]: each["schema"] for each in routes.openapi()["paths"]["/events"]["get"]["parameters"]}
    assert described["paint_colour"]["description"] == "Only this colour."


def test_a_command_that_asks_a_server_loads_neither_the_store_nor_the_servers_libraries(store, receiver):
    store.send(root())
    command = [sys.executable, "-X", "importtime", "-m", "spanledger", "search", "--url", receiver.url]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert ("agent_start" in done.stdout, "typer" in loaded) == (True, True)
    assert loaded & {"clickhouse_connect", "cryptography", "fastapi", "grpc", "re2", "yaml"} == set()

"""Grafana itself is not run. Its panels' SQL is, as its user, and the dashboards are held to its schema."""

import json
import re
import time

import pytest
from jsonschema import Draft7Validator

from tests.stack.native import ADMIN_TOKEN
from tests.support.guard import ask_over_http, post
from tests.support.otlp import trace_id
from tests.support.program import ROOT

DASHBOARDS = {file.stem: json.loads(file.read_text()) for file in sorted(ROOT.glob("grafana/dashboards/*.json"))}
PANELS = {f"{name}: {panel['title']}": panel for name, board in DASHBOARDS.items() for panel in board["panels"]}


@pytest.fixture(scope="module")
def guarded(stack, demo):
    """The demo; and in a tenant of their own and in the demo's, a call granted, one refused and one that waits."""
    for number, tenant in enumerate(("guarded", "example-shop"), 60_000):
        for verb in ("approve", "deny", ""):
            call = {"call_id": f"to {verb}", "session": tenant, "trace_id": trace_id(number), "tenant": tenant}
            asked = ask_over_http(stack.receiver, "lab-ingest-token", **call)
            if verb:
                assert post(stack.receiver, f"approvals/{asked['approval_id']}/{verb}", token=ADMIN_TOKEN)[0] == 200
    return demo


def expanded(sql, tenant):
    """As grafana-clickhouse-datasource 4.20 expands its macros."""
    now = int(time.time())
    sql = re.sub(r"\$__timeFilter\((\w+)\)", rf"\1 >= toDateTime({now - 3600}) AND \1 <= toDateTime({now + 60})", sql)
    sql = re.sub(r"\$__timeInterval\((\w+)\)", r"toStartOfInterval(toDateTime(\1), INTERVAL 60 second)", sql)
    sql = re.sub(r"\$__conditionalAll\((.*?), \$tenant\)", r"\1" if tenant else "1=1", sql)
    return sql.replace("${tenant:singlequote}", f"'{tenant}'")


def shown(database, name, tenant):
    return database.rows(expanded(PANELS[name]["targets"][0]["rawSql"], tenant))


@pytest.mark.parametrize("name", PANELS)
def test_every_panel_has_data_on_the_demo(guarded, name):
    for tenant in ("", "example-shop"):
        rows = shown(guarded, name, tenant)
        assert rows
        assert rows[0][-1] is not None


def test_the_panels_count_what_happened(guarded):
    assert shown(guarded, "guard: Calls held", "guarded") == [(3,)]
    assert shown(guarded, "guard: Held and not answered", "guarded") == [(1,)]
    held = shown(guarded, "guard: Held calls", "guarded")
    assert [(row[4], row[6]) for row in held] == [("none yet", ""), ("refusal", "admin"), ("grant", "admin")]
    unapproved = shown(guarded, "risk: High-risk calls that ran unapproved", "example-shop")
    assert "delete_records" in [row[4] for row in unapproved]
    assert shown(guarded, "risk: High-risk, ran unapproved", "example-shop") == [(len(unapproved),)]
    assert shown(guarded, "pipeline: Events not yet analysed", "")[0][0] >= 0


def test_every_variable_has_values(guarded):
    assert all(guarded.rows(each["query"]) for board in DASHBOARDS.values() for each in board["templating"]["list"])


def mistakes(board):
    graphs = [panel["fieldConfig"]["defaults"]["custom"] for panel in board["panels"] if panel["type"] == "timeseries"]
    schema = Draft7Validator(json.loads((ROOT / "build" / "grafana" / "schema.json").read_text()))
    errors = list(schema.iter_errors({"dashboard": board, "graphs": graphs}))
    return [f"{each.json_path}: {each.message[:200]}" for error in errors for each in error.context or [error]]


@pytest.mark.parametrize("name", DASHBOARDS)
def test_a_dashboard_fits_grafanas_schema(name):
    assert mistakes(DASHBOARDS[name]) == []


@pytest.mark.parametrize(
    ("right", "wrong"), [('"gridPos"', '"gridpos"'), ('"bars"', '"bar"'), ('"query", ', '"sql", ')]
)
def test_the_schema_sees_a_mistake(right, wrong):
    assert mistakes(json.loads(json.dumps(DASHBOARDS["risk"]).replace(right, wrong)))

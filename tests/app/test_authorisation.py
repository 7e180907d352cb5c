import datetime
import ipaddress
import json

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from spanledger.app.tokens import Holder, Tokens, hashed
from spanledger.model.triage import MuteRequest
from spanledger.web import api, forms, inbox, pages, run_pages, triage_pages
from tests.support import guard
from tests.support.otlp import approval, as_json, chat, request, root, tool, trace_id
from tests.support.program import PATIENCE, SERVICES, Serving, csrf_of, post_form, rows, run
from tests.support.store import picked

HOLDERS = {role: Holder(role, role) for role in ("ingest", "read", "approver", "admin")}
HOLDERS |= {f"acme-{role}": Holder(f"acme-{role}", role, "acme") for role in HOLDERS}
READERS, WHOLE = "read approver admin acme-read acme-approver acme-admin", "read approver admin"
APPROVERS = "approver admin acme-approver acme-admin"
SENDERS = "ingest admin acme-ingest acme-admin"
# Route to its body, if it is a POST, and who may use it.
ROUTES = {
    "/api/v1/events": (None, READERS),
    "/api/v1/findings": (None, READERS),
    "/api/v1/findings/{finding_id}/related": (None, READERS),
    "/api/v1/cost": (None, READERS),
    "/api/v1/doctor": (None, READERS),
    **{f"/api/v1/{name}": (None, READERS) for name in ("overview", "rules", "runs", "sessions", "tools", "dataset")},
    **{f"/api/v1/{name}": (None, READERS) for name in ("groups", "mutes", "versions", "versions/compare")},
    "/api/v1/conversation": (None, READERS),
    "/api/v1/groups/{group_id}/mark": ({"state": "expected", "reason": "a"}, "admin acme-admin"),
    "/api/v1/mutes?": ({"group": "{group_id}", "reason": "a"}, "admin acme-admin"),
    "/api/v1/mutes/{mute_id}/lift": ({}, "admin acme-admin"),
    "/api/v1/tools/risk": ({"tool_name": "drop_db", "risk": "high", "reason": "a"}, "admin"),
    "/api/v1/runs/{trace_id:path}": (None, READERS),
    "/api/v1/export": (None, READERS),
    "/api/v1/evidence": (None, READERS),
    "/api/v1/status": (None, READERS),
    "/api/v1/checkpoints": (None, WHOLE),
    "/metrics": (None, WHOLE),
    "/api/v1/sql": ({"query": "SELECT * FROM events"}, WHOLE),
    "/api/v1/verify": ({}, WHOLE),
    "/api/v1/findings/{finding_id}/mark": ({"state": "expected", "reason": "a"}, "admin acme-admin"),
    "/api/v1/erase": ({"user": "nobody", "reason": "a"}, "admin acme-admin"),
    "/api/v1/guard": ({"tool": "lookup", "arguments": {}, "call_id": "c"}, SENDERS),
    "/api/v1/approvals": (None, READERS),
    "/api/v1/approvals/{approval_id}": (None, READERS),
    "/api/v1/approvals/{approval_id}/approve": ({}, APPROVERS),
    "/api/v1/approvals/{approval_id}/deny": ({}, APPROVERS),
    "/api/v1/stop": ({"agent": "runaway"}, "admin acme-admin"),
    "/api/v1/rebuild": ({}, "admin"),
    "/api/v1/snapshot": ({}, "admin"),
    "/api/v1/evidence?complete=true": (None, WHOLE),
    "/api/v1/hold": ({}, "admin"),
    "/api/v1/archive": ({"before": "9d", "to": "/archives", "dry_run": True}, "admin"),
    "/api/v1/restore": ({"day": "1999"}, "admin"),
    "/api/v1/retention": ({"dry_run": True}, "admin"),
    "/api/v1/rules/run": ({}, "admin"),
    "/api/v1/scan": ({}, "admin"),
    "/api/v1/import": ({"resourceSpans": []}, SENDERS),
    **{f"/v1/{signal}": ({}, SENDERS) for signal in SERVICES},
}


@pytest.fixture
def guarded(open_store, listen):
    store = open_store(retention={"archive_after": "9d", "archive_to": "/archives"})
    for trace, tenant in ((1, "acme"), (2, "rival")):
        about = {"agent.tenant_id": tenant, "agent.user_id": "same", "agent.session_id": "shared", "agent.version": "1"}
        store.send(
            root(about, trace=trace),
            chat(trace=trace, model=tenant),
            tool("drop_db", result=f"{tenant} data", trace=trace),
        )
        guard.ask(store, tenant=tenant, trace_id=trace_id(trace))
    store.send(root({"agent.tenant_id": "acme", "agent.version": "2"}, trace=16, at=5000))
    guard.stop(store, tenant="rival", agent="runaway")
    secrets = {name: Tokens(store.keys.path).create(holder) for name, holder in HOLDERS.items()}
    receiver = listen(store)

    def ask(who, path, body=None):
        sent = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        return receiver.http(path, sent, "application/json", Authorization=f"Bearer {secrets.get(who, who)}")

    return store, receiver, secrets, ask


def with_a_request(store, path):
    """One of its own, as a request is answered only once. So it is with a mute."""
    if "{group_id}" in path:
        return path.replace("{group_id}", store.found(tenant="acme")[0]["group_id"])
    if "{mute_id}" in path:
        group = with_a_request(store, "{group_id}")
        return path.replace("{mute_id}", store.mute(MuteRequest(group=group, tenant="acme", reason="a"))["mute_id"])
    if "{approval_id}" not in path:
        return path.replace("/conversation", "/conversation?session=shared")
    asked = guard.ask(store, tenant="acme", call_id=str(len(guard.sealed(store))), trace_id="", session="")
    return path.replace("{approval_id}", asked["approval_id"])


def test_every_route_against_every_role_and_a_second_tenant(guarded):
    store, receiver, secrets, ask = guarded
    assert {route.path for route in api.router.routes} <= ROUTES.keys()
    finding = store.found(tenant="acme")[0]["finding_id"]
    for route, (body, allowed) in ROUTES.items():
        path = route.replace("{trace_id:path}", "a1").replace("{finding_id}", finding)
        body = body and json.loads(with_a_request(store, json.dumps(body)))
        for who in (*HOLDERS, "wrong", ""):
            response = ask(who, with_a_request(store, path), body)
            expected = (
                401 if who not in HOLDERS else 403 if who not in allowed.split() else 404 if "restore" in path else 200
            )
            assert response.status == expected, (route, who, response.data)
            assert b"rival" not in response.data or who in WHOLE.split(), (route, who)
    for signal, who in ((signal, who) for signal in SERVICES for who in (*HOLDERS, "wrong")):
        try:
            code = receiver.export(b"", signal, metadata=[("authorization", f"Bearer {secrets.get(who)}")]) or None
        except grpc.RpcError as error:
            code = error.code().name
        assert code == (
            None if who in SENDERS.split() else "PERMISSION_DENIED" if who in HOLDERS else "UNAUTHENTICATED"
        )
    assert {("sql", "read"), ("export", "acme-read")} <= set(
        picked(store.search(event_type="admin"), "name", "approver")
    )


def test_every_page_and_form_against_every_role_and_a_second_tenant(guarded):
    store, receiver, secrets, _ = guarded
    posted = {"/findings/{finding_id}/mark": "admin acme-admin", "/verify": WHOLE, "/sql": WHOLE}
    posted |= {f"/approvals/{{approval_id}}/{verb}": APPROVERS for verb in ("approve", "deny")}
    posted |= dict.fromkeys(("/stop", "/groups/{group_id}/mark", "/mutes", "/mutes/{mute_id}/lift"), "admin acme-admin")
    posted |= {"/tools/risk": "admin"}
    routes = [route for each in (pages, run_pages, triage_pages, forms, inbox) for route in each.router.routes]
    assert {route.path for route in routes if "POST" in route.methods} == {*posted, "/sign-in", "/sign-out"}
    finding = store.found(tenant="acme")[0]["finding_id"]
    for who in (*HOLDERS, "wrong"):
        signed = post_form(receiver, "/sign-in", {"csrf": csrf_of(receiver), "token": secrets.get(who, who)})
        assert signed.status == (303 if who in READERS.split() else 403 if who in HOLDERS else 401)
        cookie = signed.headers.get("Set-Cookie", f"spanledger={hashed(secrets['admin'])}.9999999999.0").split(";")[0]
        assert receiver.http("/api/v1/events", Cookie=cookie).status == 401
        fields = {"csrf": csrf_of(receiver, Cookie=cookie), "state": "open", "reason": "a", "query": "SELECT 1"}
        fields |= {"agent": "runaway", "tool_name": "drop_db", "risk": "high", "scope": "group", "expires": "1d"}
        fields["group"] = with_a_request(store, "{group_id}")
        shown = {route.path for route in routes if "GET" in route.methods} - {"/sign-in"}
        for route, is_form in (*((each, False) for each in shown), *((each, True) for each in posted)):
            path = with_a_request(store, route.replace("{trace_id:path}", "a1").replace("{finding_id}", finding))
            response = (
                post_form(receiver, path, fields, Cookie=cookie) if is_form else receiver.http(path, Cookie=cookie)
            )
            to_sign_in = response.headers.get("Location", "").startswith("/sign-in")
            got = "sign in" if to_sign_in else "done" if response.status < 400 else response.status
            allowed = posted.get(route, READERS).split()
            assert got == ("done" if who in allowed else 403 if who in READERS.split() else "sign in"), (route, who)
            assert b"rival" not in response.data or who in WHOLE.split(), (route, who)


def test_a_tenants_token_neither_reads_nor_writes_anothers_by_naming_it(guarded):
    store, _, _, ask = guarded
    for path in (
        f"runs/{trace_id(2)}",
        "runs/a2",
        "events?trace=a2",
        "evidence?trace=a2",
        "export?trace=a2",
        "findings?trace=a2",
    ):
        assert ask("acme-admin", f"/api/v1/{path}").status == 404
    assert [ask("acme-admin", f"/api/v1/{path}?tenant=rival").status for path in ("events", "cost", "export")] == [
        403
    ] * 3
    assert ask("acme-admin", "/api/v1/runs/a").status == 200
    assert (
        ask(
            "acme-admin",
            f"/api/v1/findings/{store.found(tenant='rival')[0]['finding_id']}/mark",
            {"state": "expected", "reason": "a"},
        ).status
        == 404
    )
    assert ask("acme-admin", "/api/v1/erase", {"tenant": "rival", "reason": "a"}).status == 403
    assert json.loads(ask("acme-admin", "/api/v1/erase", {"user": "same", "reason": "a"}).data)["runs"] == 1
    forged = as_json(request(approval("drop_db", trace=2), root({"agent.tenant_id": "rival"}, trace=3), root(trace=4)))
    assert json.loads(ask("acme-ingest", "/v1/traces", forged).data)["partialSuccess"]["rejectedSpans"] == "2"
    assert json.loads(ask("acme-ingest", "/api/v1/import", forged).data)["problem_count"] == 1
    assert store.select("SELECT tenant_id, count() AS runs FROM runs GROUP BY ALL ORDER BY ALL") == [
        {"tenant_id": "acme", "runs": 3},
        {"tenant_id": "rival", "runs": 1},
    ]
    assert (picked(store.search(tenant="rival", event_type="tool_call"), "result", "approval")) == [("rival data", "")]


def test_tokens_are_hashed_and_revoked_at_once_and_both_ports_speak_tls(tmp_path):
    data, cert, key = tmp_path / "data", tmp_path / "cert.pem", tmp_path / "key.pem"
    private, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "tests")])
    made = x509.CertificateBuilder(
        name, name, private.public_key(), 1, now - datetime.timedelta(1), now + datetime.timedelta(1)
    )
    made = made.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
    cert.write_bytes(made.sign(private, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
    key.write_bytes(
        private.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
    )
    assert "--allow-anyone" in run("serve", "--host", "0.0.0.0", "--data", data, status=2).stderr
    secret = run("token", "create", "ci", "--role", "admin", "--data", data).stdout.strip()
    assert secret not in (data / "keys" / "tokens.json").read_text()
    with Serving(data, "--tls-cert", cert, "--tls-key", key) as server:
        with grpc.secure_channel(server.grpc_address, grpc.ssl_channel_credentials(cert.read_bytes())) as channel:
            export = channel.unary_unary("/opentelemetry.proto.collector.trace.v1.TraceService/Export")
            export(
                request(root()).SerializeToString(), metadata=[("authorization", f"Bearer {secret}")], timeout=PATIENCE
            )
        remote = {"SPANLEDGER_URL": server.url, "SPANLEDGER_TOKEN": secret}
        assert "certificate verify failed" in run("search", status=2, **remote).stderr
        assert len(rows("search", SSL_CERT_FILE=str(cert), **remote)) == len(rows("search", "--data", data)) == 2
        call = json.dumps({"tool_name": "Read", "tool_input": {}})
        assert "certificate verify failed" in run("hook", "codex", stdin=call, **remote).stdout
        assert run("hook", "codex", stdin=call, SSL_CERT_FILE=str(cert), **remote).stdout == "{}\n"
        run("token", "revoke", "ci", "--data", data)
        assert "valid token" in run("search", SSL_CERT_FILE=str(cert), status=2, **remote).stderr

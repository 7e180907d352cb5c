"""The HTTP application."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from spanledger import __version__
from spanledger.access import Tokens
from spanledger.errors import SpanledgerError
from spanledger.receiver.exports import Exports
from spanledger.receiver.http_routes import HttpReceiver
from spanledger.web import api
from spanledger.web.origins import SameOriginOnly
from spanledger.workspace import Workspace


def create_app(
    workspace: Workspace, tokens: Tokens, exports: Exports, metrics: CollectorRegistry, loopback: bool
) -> FastAPI:
    app = FastAPI(
        title="spanledger", version=__version__, openapi_url="/api/v1/openapi.json", docs_url=None, redoc_url=None
    )
    app.state.workspace, app.state.tokens = workspace, tokens
    app.router.routes.extend(HttpReceiver(exports).routes)
    app.include_router(api.router)
    app.add_middleware(SameOriginOnly, only_loopback=lambda: loopback and not tokens.on)

    @app.exception_handler(SpanledgerError)
    def explain(request: Request, error: SpanledgerError) -> Response:
        challenge = {"WWW-Authenticate": "Bearer"} if error.http_status == 401 else None
        return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, error.http_status, challenge)

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return PlainTextResponse("spanledger takes OTLP at /v1/traces and /v1/logs. Its API: /api/v1/openapi.json\n")

    @app.get("/runs/{trace_id}", include_in_schema=False)
    def run_page(guard: api.Guarded, trace_id: str) -> Response:
        return JSONResponse(guard.run(trace_id))

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> Response:
        return PlainTextResponse("ok\n")

    @app.get("/readyz", include_in_schema=False)
    def ready() -> Response:
        workspace.status()
        return PlainTextResponse("ok\n")

    @app.get("/metrics", include_in_schema=False)
    def scrape(guard: api.Guarded) -> Response:
        guard.holder.require("read", whole_store=True)
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    return app

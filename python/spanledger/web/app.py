"""The HTTP application."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from spanledger import __version__
from spanledger.errors import NotFoundError, SpanledgerError, UnavailableError
from spanledger.receiver.exports import Exports
from spanledger.receiver.http_routes import HttpReceiver
from spanledger.web.api import api_router
from spanledger.web.origins import SameOriginOnly
from spanledger.workspace import Workspace


def create_app(workspace: Workspace, exports: Exports, metrics: CollectorRegistry, loopback: bool) -> FastAPI:
    app = FastAPI(
        title="spanledger", version=__version__, openapi_url="/api/v1/openapi.json", docs_url=None, redoc_url=None
    )
    app.router.routes.extend(HttpReceiver(exports).routes)
    app.include_router(api_router(workspace))
    app.add_middleware(SameOriginOnly, loopback=loopback)

    @app.exception_handler(SpanledgerError)
    def explain(request: Request, error: SpanledgerError) -> Response:
        status = 404 if isinstance(error, NotFoundError) else 503 if isinstance(error, UnavailableError) else 400
        return JSONResponse({"detail": str(error)}, status)

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return PlainTextResponse("spanledger takes OTLP at /v1/traces and /v1/logs. Its API: /api/v1/openapi.json\n")

    @app.get("/runs/{trace_id}", include_in_schema=False)
    def run_page(trace_id: str) -> Response:
        return JSONResponse(workspace.run(trace_id))

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> Response:
        return PlainTextResponse("ok\n")

    @app.get("/readyz", include_in_schema=False)
    def ready() -> Response:
        workspace.status()
        return PlainTextResponse("ok\n")

    @app.get("/metrics", include_in_schema=False)
    def scrape() -> Response:
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    return app

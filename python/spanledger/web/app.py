"""The HTTP application."""

from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from spanledger import __version__
from spanledger.app.server import Services
from spanledger.app.tokens import Holder
from spanledger.errors import SpanledgerError
from spanledger.model.results import Refusal
from spanledger.receiver.http_routes import HttpReceiver
from spanledger.text.validation import first_mistake
from spanledger.web import api, forms, inbox, pages, run_pages, triage_pages
from spanledger.web.guard_route import GuardRoute
from spanledger.web.headers import BrowserRules
from spanledger.web.origins import SameOriginOnly
from spanledger.web.rendering import link, query_of, render, templates

_FOR_PROGRAMS = ("/api/", "/v1/", "/metrics", "/readyz", "/healthz")
_TITLES = {403: "Not allowed", 404: "Not found", 409: "Too late", 503: "The store is away"}


def _refusal(request: Request, status: int, reason: str, headers: Mapping[str, str] | None = None) -> Response:
    if request.url.path.startswith(_FOR_PROGRAMS):
        challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else headers
        return JSONResponse(Refusal(detail=reason.encode(errors="replace").decode()), status, challenge)
    if status == 401:
        back = link(request.url.path, query_of(request)) if request.method == "GET" else ""
        return RedirectResponse(link("/sign-in", back=back), 303)
    return render(request, "error", status, problem=reason, title=_TITLES.get(status, "That did not work"))


def create_app(services: Services) -> FastAPI:
    app = FastAPI(
        title="spanledger",
        version=__version__,
        description="What the commands do, over HTTP. To get a list's next page, pass `next_cursor` back as `cursor`.",
        openapi_url="/api/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services, app.state.templates = services, templates()
    receiver = HttpReceiver(services.exports)
    app.router.routes.extend(receiver.routes)
    GuardRoute(services).add_to(app)
    for routes in (api, pages, run_pages, triage_pages, forms, inbox):
        app.include_router(routes.router)
    app.mount("/static", StaticFiles(packages=[("spanledger.web", "static")]))
    app.add_middleware(
        SameOriginOnly,
        only_loopback=lambda: services.on_loopback and not services.tokens.on,
        refusals=services.exports.refusals,
    )
    app.add_middleware(BrowserRules)

    @app.exception_handler(SpanledgerError)
    def explain(request: Request, error: SpanledgerError) -> Response:
        return _refusal(request, error.http_status, str(error))

    @app.exception_handler(HTTPException)
    def no_such_route(request: Request, error: HTTPException) -> Response:
        if reason := receiver.misdirected(request):
            return JSONResponse(
                Refusal(detail=reason.encode(errors="replace").decode()), error.status_code, error.headers
            )
        return _refusal(request, error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    def name_the_field(request: Request, error: RequestValidationError) -> Response:
        return _refusal(request, 400, first_mistake(error.errors()))

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> Response:
        return PlainTextResponse("ok\n")

    @app.get("/readyz", include_in_schema=False)
    def ready() -> Response:
        services.backend_for(Holder()).status()
        return PlainTextResponse("ok\n")

    @app.get("/metrics", include_in_schema=False)
    def scrape(backend: api.Caller) -> Response:
        backend.holder.require("read", whole_store=True)
        return Response(generate_latest(services.metrics), media_type=CONTENT_TYPE_LATEST)

    return app

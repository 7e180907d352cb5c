# The stock Collector image has no shell, so it is given one small program for its health check.
FROM otel/opentelemetry-collector-contrib:0.165.0 AS collector
COPY --from=busybox:1.37.0-musl /bin/wget /bin/wget

FROM python:3.12.8-slim-bookworm AS build
RUN pip install --no-cache-dir uv && uv venv /opt/spanledger
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY python python
COPY clickhouse/queries clickhouse/queries
RUN uv pip install --python /opt/spanledger --compile-bytecode --constraints requirements.lock .

FROM python:3.12.8-slim-bookworm AS spanledger
COPY --from=build /opt/spanledger /opt/spanledger
RUN useradd --uid 10001 --user-group --no-create-home spanledger && install -d -o 10001 -g 10001 -m 700 /data /archives
ENV PATH=/opt/spanledger/bin:$PATH SPANLEDGER_DATA=/data SPANLEDGER_IN_CONTAINER=1
USER 10001:10001
VOLUME /data
EXPOSE 4317 4318
ENTRYPOINT ["spanledger"]
CMD ["serve", "--host", "0.0.0.0"]

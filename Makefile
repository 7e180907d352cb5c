# Every target does its own set-up, in .venv. All it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# No debug data, which is quicker to compile.
GCFLAGS ?= all=-dwarf=false
# As the Collector is built, so that Jaeger shares what is compiled.
GO_BUILD := build -trimpath -gcflags='$(GCFLAGS)' -ldflags='-s -w'

.PHONY: demo test test-exhaustive test-install test-stack test-browser test-agents test-faults fuzz bench peers screenshot lint format lock clean collector up down smoke

demo: .venv/installed
	$(BIN)/spanledger demo $(ARGS)

# Three workers keep two cores busy, as some tests only wait.
WORKERS ?= 3
test: .venv/installed
	@# Or with PYTHONDONTWRITEBYTECODE, each process that a test starts would compile the program again.
	@$(BIN)/python -m compileall -q python
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

test-exhaustive: .venv/installed
	$(BIN)/pytest -m exhaustive $(ARGS)

test-install: .venv/installed
	$(BIN)/pytest tests/install

# The services of docker-compose.yml, Kafka and Elasticsearch as real programs on loopback.
# Needs Linux on x86-64 with bubblewrap, Go 1.26, Java 17, Maven, npm, Chromium and promtool.
test-stack: .venv/installed build/collector/otelcol build/jaeger build/jars build/clickhouse build/search build/grafana/schema.json
	$(BIN)/pytest --numprocesses 2 --dist loadfile tests/stack $(ARGS)

# Needs Chromium on the PATH.
test-browser: .venv/installed
	$(BIN)/pytest tests/browser $(ARGS)

# The real Claude Code, Codex CLI and Gemini CLI against a scripted model, with no network but loopback.
# Needs Linux with user namespaces, iproute2 and Node 20 or later.
test-agents: .venv/installed build/agents/installed
	unshare --map-root-user --net sh -c 'ip link set lo up && exec "$$@"' - $(BIN)/pytest tests/agents $(ARGS)

# Needs Linux on x86-64 with bubblewrap, and npm. ROUNDS is the number of kills; the other faults come a tenth as often.
ROUNDS ?= 50
test-faults: .venv/installed build/clickhouse
	FAULT_ROUNDS=$(ROUNDS) $(BIN)/pytest tests/faults $(ARGS)

# For each target. Needs Linux on x86-64, for atheris.
FUZZ_SECONDS ?= 60
fuzz: .venv/installed
	$(BIN)/uv pip install --quiet --python $(BIN)/python 'atheris>=3,<4'
	$(BIN)/python -m tests.fuzz.run --seconds $(FUZZ_SECONDS) $(ARGS)

bench: .venv/installed
	$(BIN)/python -m benchmarks.ingest $(ARGS)
	$(BIN)/python -m benchmarks.shapes
	$(BIN)/python -m benchmarks.long_sessions

# MLflow and Phoenix, for `make bench` to run beside us.
peers: $(BIN)/uv
	$(PYTHON) -m venv build/peers
	$(BIN)/uv pip install --quiet --compile-bytecode --python build/peers/bin/python \
		mlflow==3.18.2 arize-phoenix==20.26.1 'opentelemetry-sdk<1.46'

screenshot: .venv/installed
	$(BIN)/python -m tests.browser.screenshot docs/run.png docs/report.png docs/inbox.png

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: .venv/installed
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --custom-compile-command 'make lock' \
		pyproject.toml --output-file requirements.lock

collector: build/collector/otelcol

up:
	docker compose up --build --detach --wait

down:
	docker compose --profile monitoring --profile search down

smoke: .venv/installed
	$(BIN)/python -m tests.stack.smoke $(ARGS)

clean:
	rm -rf .venv build dist

build/agents/installed: tests/agents/package.json
	mkdir -p $(@D)
	cp $< $(@D)
	npm install --prefix $(@D) --no-audit --no-fund
	@touch $@

build/collector/otelcol: collector/manifest.yaml
	mkdir -p build
	go run go.opentelemetry.io/collector/cmd/builder@v0.165.0 --config collector/manifest.yaml --gcflags='$(GCFLAGS)'
	@touch $@

# ClickHouse as a library that can listen, from chDB's makers.
CHDB ?= 26.7.3-stable.1
build/clickhouse:
	rm -rf $@.part && mkdir -p $@.part
	cd $@.part && npm pack --silent @chdb/lib-linux-x64-gnu@$(CHDB) && tar -xzf *.tgz --strip-components 1 && rm *.tgz
	mv $@.part $@

build/search: $(wildcard tests/stack/elasticsearch/*)
	rm -rf $@ $@.part
	for each in opensearch:2.19.6 elasticsearch:8.19.0; do mvn --quiet --batch-mode dependency:copy \
		-Dartifact=org.$${each%:*}.distribution.integ-test-zip:$$each:zip -DoutputDirectory=$(CURDIR)/$@.part || exit; done
	cd $@.part && for each in *.zip; do unzip -q $$each && rm $$each || exit; done
	cd $@.part/elasticsearch-* && cp -r $(CURDIR)/tests/stack/elasticsearch modules/email && \
		javac --release 17 -proc:none -cp 'lib/*' -d classes modules/email/*.java && jar -cf modules/email/email.jar -C classes .
	mv $@.part $@

# Grafana's types for a dashboard, as a JSON Schema.
build/grafana/schema.json: tests/stack/grafana/package.json tests/stack/grafana/dashboard.ts
	rm -rf $(@D) && mkdir -p $(@D)
	cp $^ $(@D)
	cd $(@D) && npm install --silent --no-audit --no-fund --ignore-scripts && npm run --silent schema

build/jaeger: jaeger/tool/go.mod jaeger/tool/go.sum
	go -C jaeger/tool $(GO_BUILD) -o ../../build/jaeger github.com/jaegertracing/jaeger/cmd/jaeger
	@touch $@

build/jars: tests/stack/kafka/pom.xml
	rm -rf $@
	mvn --quiet --batch-mode --file $< dependency:copy-dependencies -DoutputDirectory=$(CURDIR)/$@
	@touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("spanledger needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/installed: requirements.lock pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --requirements requirements.lock --editable .
	@touch $@

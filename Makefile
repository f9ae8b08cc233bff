PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PROTO_OUT ?= proto

.PHONY: demo test test-browser test-interop lint proto

demo: $(INSTALLED)
	$(BIN)/quasilink run quickstart

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2

# Needs Chromium on PATH.
test-browser: $(INSTALLED)
	$(BIN)/pytest -q -m browser

# Needs Node.js, and for the network namespaces root and iproute2.
test-interop: $(INSTALLED)
	cd examples/js-receiver && npm install --no-package-lock --no-audit --no-fund
	$(BIN)/pytest -q -rs -m interop

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/types

proto: $(INSTALLED)
	out=$$(mktemp -d) && \
	$(BIN)/python -m grpc_tools.protoc -Iquasilink/proto=proto --python_out=$$out --pyi_out=$$out proto/*.proto && \
	$(BIN)/python -m grpc_tools.protoc -Iquasilink/proto=proto --grpc_python_out=$$out proto/node.proto proto/broker.proto && \
	cp $$out/quasilink/proto/* $(PROTO_OUT)/ && rm -r $$out

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

CARGO ?= cargo
SHELL_SCRIPTS := .ci/run $(shell grep -rlE '^.!.*\b(ba)?sh$$' scripts)

.PHONY: build demo test

build:
	@scripts/install-packages build
	$(CARGO) build --release --locked

demo: build
	$(CARGO) run --release --locked --quiet --bin pwfwd -- demo

test:
	@scripts/install-packages build test
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	shellcheck $(SHELL_SCRIPTS)
	$(CARGO) test --workspace --locked

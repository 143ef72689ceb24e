CARGO ?= cargo
FRAMES ?= 1000000000
SHELL_SCRIPTS := .ci/run $(shell grep -rlE '^.!.*\b(ba)?sh$$' packaging scripts)

.PHONY: bench build deb demo fuzz semver soak test

build:
	@scripts/install-packages build
	$(CARGO) build --release --locked

deb:
	@scripts/install-packages build deb
	$(CARGO) build --release --locked --package fwd-app
	scripts/build-deb "$${CARGO_TARGET_DIR:-target}/release/pwfwd" target/debian

demo: build
	$(CARGO) run --release --locked --quiet --bin pwfwd -- demo

bench: build
	@scripts/install-packages bench
	@scripts/with-hugepages 384 $(CARGO) run --release --locked --quiet --bin pwfwd-bench -- $(ARGS)
	$(if $(ARGS),,$(CARGO) bench --locked --quiet -p pipelines -p fwd-core --bench stages --bench hdlc)

fuzz:
	@scripts/install-packages build fuzz
	scripts/fuzz $(or $(SECONDS),60) $(TARGETS)

semver:
	@scripts/install-packages build
	CARGO="$(CARGO)" scripts/check-semver

soak: build
	$(CARGO) run --release --locked --quiet --bin pwfwd-bench -- --soak $(FRAMES) $(ARGS)

test:
	@scripts/install-packages build test
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	shellcheck $(SHELL_SCRIPTS)
	scripts/lint-python
	scripts/check-imports
	$(CARGO) test --workspace --locked
	CARGO="$(CARGO)" scripts/check-released

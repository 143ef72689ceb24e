# From the top of the source: docker build -f docker/Dockerfile -t pwfwd .
# Both images must be of one Debian release, since the package names its DPDK.
ARG RUST=rust:1-bookworm
ARG BASE=debian:bookworm-slim

FROM ${RUST} AS build
WORKDIR /source
COPY . .
RUN make deb

FROM scratch AS package
COPY --from=build /source/target/debian/ /

FROM ${BASE}
COPY --from=package /*.deb /tmp/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends /tmp/*.deb \
    && rm -rf /tmp/*.deb /var/lib/apt/lists/*
EXPOSE 9619
ENTRYPOINT ["pwfwd"]
CMD ["run", "-c", "/etc/pwfwd/pwfwd.yaml"]

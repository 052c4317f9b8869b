# Build from the repository's root: docker build -f examples/docker/Dockerfile -t tspages .

# The tag of Tailscale's image. It must be 1.92 or later, or 1.102 or later for services mode.
ARG TAILSCALE_VERSION=stable
FROM tailscale/tailscale:${TAILSCALE_VERSION} AS tailscale

FROM rust:1.95-alpine AS build
# Alpine keeps only a package's newest version, so pinning a version would soon break the build.
# hadolint ignore=DL3018
RUN apk add --no-cache musl-dev
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/source/target \
    cargo build --release --locked && cp target/release/tspages /tspages

FROM alpine:3.22
# hadolint ignore=DL3018
RUN apk add --no-cache ca-certificates
COPY --from=tailscale /usr/local/bin/tailscaled /usr/local/bin/
COPY --from=build /tspages /usr/local/bin/

# The default paths are relative, so they become /data, /state and /tspages.toml.
WORKDIR /
VOLUME ["/data", "/state"]
ENV TSPAGES_HEALTH_ADDR=:9091
HEALTHCHECK --interval=10s --timeout=3s --retries=3 \
    CMD ["wget", "-q", "-O", "/dev/null", "http://127.0.0.1:9091/healthz"]
ENTRYPOINT ["tspages"]

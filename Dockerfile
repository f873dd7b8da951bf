# Any Debian 12 or 13 image will do. The result holds only mbgate and the libraries that it loads.
ARG BASE=debian:13-slim

FROM ${BASE} AS build
WORKDIR /src
COPY tools/setup tools/
RUN tools/setup build
COPY . .
RUN cmake -S . -B /build && cmake --build /build --parallel "$(nproc)" --target mbgate mbgate-health
RUN packaging/container/gather /build /image

FROM scratch
COPY --from=build /image /
USER 10502
EXPOSE 502
# mbgate beats as it would for systemd's watchdog, and mbgate-health listens for one beat.
# /dev/shm is writable even in a read-only container.
ENV PATH=/usr/bin NOTIFY_SOCKET=/dev/shm/mbgate-health WATCHDOG_USEC=4000000
HEALTHCHECK --interval=30s --timeout=10s CMD ["mbgate-health"]
ENTRYPOINT ["mbgate"]
CMD ["run", "-c", "/etc/mbgate/mbgate.ini"]

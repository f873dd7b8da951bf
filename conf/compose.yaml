# docker compose -f conf/compose.yaml up -d        See docs/deployment.md.
services:
  mbgate:
    build: ..
    restart: unless-stopped
    # For a file instead: leave out the command, and mount the file's directory on /etc/mbgate.
    command: >-
      run --device /host/dev/ttyUSB0 --baud 19200 --format 8E1
      --listen 0.0.0.0:502 --control /run/mbgate/control
    ports:
      - "127.0.0.1:502:502" # "502:502" lets the whole network read and write

    # Not "devices:", which copies one device node at the start and misses a replugged adapter.
    volumes:
      - /dev:/host/dev:ro
    device_cgroup_rules:
      - "c 188:* rw" # ttyUSB
      - "c 166:* rw" # ttyACM
    group_add:
      - "20" # the host's group for the port: stat -c %g /dev/ttyUSB0

    read_only: true
    tmpfs: ["/run/mbgate:uid=10502"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    sysctls:
      net.ipv4.ip_unprivileged_port_start: 502

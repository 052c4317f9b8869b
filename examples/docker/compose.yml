# TS_AUTHKEY=tskey-auth-... docker compose up --build --detach
#
# The container needs no published port and no /dev/net/tun, because the daemons use userspace networking
# and make only outbound connections.
name: tspages

services:
  tspages:
    build:
      context: ../..
      dockerfile: examples/docker/Dockerfile
    environment:
      TS_AUTHKEY: ${TS_AUTHKEY:?set it to a reusable auth key or an OAuth client secret, here or in .env}
    volumes:
      - data:/data
      - state:/state
      # - ./tspages.toml:/tspages.toml:ro
    restart: unless-stopped
    stop_grace_period: 40s # Requests get 20 seconds to finish.
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  data:
  state:

# `docker compose up --build`, then open the link that the service prints. See docs/deploy.md.
name: handsar

x-handsar: &handsar
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-adapter: &adapter
  <<: *handsar
  healthcheck:
    disable: true
  depends_on:
    service:
      condition: service_healthy

services:
  # Makes the CURVE keys on the first run, and leaves them alone afterwards.
  keys:
    <<: *handsar
    command: [keys]
    healthcheck:
      disable: true
    volumes:
      - keys:/keys

  service:
    <<: *handsar
    command: [serve]
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      HANDSAR_TOKEN: ${HANDSAR_TOKEN:-}
      HANDSAR_ALLOW_HOST: ${HANDSAR_ALLOW_HOST:-}
      HANDSAR_THREADS: ${HANDSAR_THREADS:-}
    ports:
      - ${HANDSAR_PUBLISH:-127.0.0.1}:8000:8000
      - ${HANDSAR_PUBLISH:-127.0.0.1}:5555:5555
    volumes:
      - data:/data
      - cache:/cache
      - keys:/keys:ro
    depends_on:
      keys:
        condition: service_completed_successfully

  scanner:
    <<: *adapter
    command: [simulate]
    environment:
      HANDSAR_TO: tcp://service:5555
      HANDSAR_SCENE: ${HANDSAR_SCENE:-box}
      HANDSAR_SCANNER: ${HANDSAR_SCANNER:-array}
      HANDSAR_SPEED: ${HANDSAR_SPEED:-1}
    volumes:
      - keys:/keys:ro
      - unsent:/unsent

  replay:
    <<: *adapter
    profiles: [replay]
    command: [replay, "/scans/${HANDSAR_REPLAY_FILE:-scan.npz}"]
    environment:
      HANDSAR_TO: tcp://service:5555
      HANDSAR_SPEED: ${HANDSAR_SPEED:-1}
    volumes:
      - keys:/keys:ro
      - unsent:/unsent
      - ${HANDSAR_SCANS:-./scans}:/scans:ro

volumes:
  data:
  cache:
  keys:
  unsent:

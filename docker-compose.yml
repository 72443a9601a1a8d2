# Three stations, fusion, a simulated radio and the orchestrator: live, with mutual TLS. See docs/compose.md.
# `docker compose up room` runs Wi-Fi in a simulated room instead.
name: dsisd

x-container: &container
  image: ${COMPOSE_PROJECT_NAME:-dsisd}
  pull_policy: never # `prepare` builds it
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [backhaul]
  logging:
    driver: json-file
    options: { max-size: 5m, max-file: "2" }

x-health: &health
  interval: 10s
  timeout: 20s # a check starts Python, which is slow on a busy host
  retries: 3
  start_period: 60s

x-node: &node
  <<: *container
  depends_on:
    prepare: { condition: service_completed_successfully }
  healthcheck:
    <<: *health
    test: [CMD, python, /opt/deploy/health.py, "127.0.0.1:7000", /keys]

x-stations: &stations
  bs1: { condition: service_healthy }
  bs2: { condition: service_healthy }
  bs3: { condition: service_healthy }

x-room: &room
  profiles: [room]
  image: ${COMPOSE_PROJECT_NAME:-dsisd}-room # two services that build one name at once would clash
  depends_on:
    room-prepare: { condition: service_completed_successfully }

x-room-stations: &room-stations
  room-bs1: { condition: service_healthy }
  room-bs2: { condition: service_healthy }
  room-bs3: { condition: service_healthy }
  room-bs4: { condition: service_healthy }

services:
  # Runs once, before the others. It alone is root, to hand each its files, and it alone sees the CA's key.
  prepare: &prepare
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim}
    command: python /opt/deploy/prepare.py
    restart: "no"
    user: "0:0"
    read_only: false
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    networks: []
    network_mode: none
    volumes:
      - ./out:/out
      - ./docker-compose.yml:/checkout:ro # only its owner is read
      - scenario:/scenario
      - keys-authority:/keys/authority
      - keys-bs1:/keys/station-bs1
      - keys-bs2:/keys/station-bs2
      - keys-bs3:/keys/station-bs3
      - keys-fusion:/keys/fusion
      - keys-feeder:/keys/feeder
      - keys-orchestrator:/keys/orchestrator

  bs1:
    <<: *node
    command: dsisd station --name bs1 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["keys-bs1:/keys:ro"]

  bs2:
    <<: *node
    command: dsisd station --name bs2 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["keys-bs2:/keys:ro"]

  bs3:
    <<: *node
    command: dsisd station --name bs3 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["keys-bs3:/keys:ro"]

  fusion:
    <<: *node
    command: dsisd fusion --listen 0.0.0.0:7000 --tls /keys
    volumes: ["keys-fusion:/keys:ro"]

  feeder:
    <<: *container
    command: dsisd feed /scenario --rate 5 --snr 15 --tls /keys
    depends_on: *stations
    volumes: ["keys-feeder:/keys:ro", "scenario:/scenario:ro"]

  orchestrator: &orchestrator
    <<: *container
    command: >-
      dsisd run /scenario --live --out /out --resume --replace --keep 200 --tls /keys
      --serve 0.0.0.0:8080 --expose-http --log-level INFO
    depends_on:
      <<: *stations
      fusion: { condition: service_healthy }
    # It serves no gRPC, so its page speaks for it.
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:8080'); c.request('GET', '/state.json'); assert c.getresponse().status == 200"]
    stop_grace_period: 60s # to write the result
    networks: [backhaul, page]
    ports: ["127.0.0.1:${DSISD_PORT:-8080}:8080"]
    volumes: ["keys-orchestrator:/keys:ro", "scenario:/scenario:ro", "./out:/out"]

  room-prepare:
    <<: [*room, *prepare]
    command: python /opt/deploy/prepare.py room
    depends_on: {}
    volumes:
      - ./out-room:/out
      - ./docker-compose.yml:/checkout:ro
      - room-scenario:/scenario
      - room-keys-authority:/keys/authority
      - room-keys-bs1:/keys/station-bs1
      - room-keys-bs2:/keys/station-bs2
      - room-keys-bs3:/keys/station-bs3
      - room-keys-bs4:/keys/station-bs4
      - room-keys-fusion:/keys/fusion
      - room-keys-feeder:/keys/feeder
      - room-keys-orchestrator:/keys/orchestrator

  room-bs1:
    <<: [*room, *node]
    command: dsisd station --name bs1 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["room-keys-bs1:/keys:ro"]

  room-bs2:
    <<: [*room, *node]
    command: dsisd station --name bs2 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["room-keys-bs2:/keys:ro"]

  room-bs3:
    <<: [*room, *node]
    command: dsisd station --name bs3 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["room-keys-bs3:/keys:ro"]

  room-bs4:
    <<: [*room, *node]
    command: dsisd station --name bs4 --listen 0.0.0.0:7000 --tls /keys
    volumes: ["room-keys-bs4:/keys:ro"]

  room-fusion:
    <<: [*room, *node]
    command: dsisd fusion --listen 0.0.0.0:7000 --tls /keys
    volumes: ["room-keys-fusion:/keys:ro"]

  room-feeder:
    <<: [*room, *container]
    command: dsisd feed /scenario --rate 25 --tls /keys
    depends_on: *room-stations
    volumes: ["room-keys-feeder:/keys:ro", "room-scenario:/scenario:ro"]

  room:
    <<: [*room, *orchestrator]
    depends_on:
      <<: *room-stations
      room-fusion: { condition: service_healthy }
      room-feeder: { condition: service_started }
    ports: ["127.0.0.1:${DSISD_ROOM_PORT:-8081}:8080"]
    volumes: ["room-keys-orchestrator:/keys:ro", "room-scenario:/scenario:ro", "./out-room:/out"]

networks:
  backhaul: { internal: true }
  page: {} # a port cannot be published from an internal network

volumes:
  scenario:
  keys-authority:
  keys-bs1:
  keys-bs2:
  keys-bs3:
  keys-fusion:
  keys-feeder:
  keys-orchestrator:
  room-scenario:
  room-keys-authority:
  room-keys-bs1:
  room-keys-bs2:
  room-keys-bs3:
  room-keys-bs4:
  room-keys-fusion:
  room-keys-feeder:
  room-keys-orchestrator:

# A broker with TLS, an operator that signs, and two simulated homes, at an hour a second:
#   docker compose -f deploy/compose.yaml up --build
# Each has a volume of its own, and so sees no one else's secrets.

x-common: &common
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-client: &client
  <<: *common
  depends_on: [broker]

services:
  setup:
    <<: *common
    restart: "no"
    command: [/opt/valleyfill/deploy/compose/setup.sh, broker, home-1, home-2]
    working_dir: /srv
    environment:
      LISTEN: 0.0.0.0 # within the container; the port is published on loopback alone
      PORT: "8883"
    volumes:
      - broker:/srv/broker
      - operator:/srv/operator
      - home-1:/srv/home-1
      - home-2:/srv/home-2

  broker:
    <<: *common
    depends_on:
      setup:
        condition: service_completed_successfully
    command: [mosquitto, -c, mosquitto.conf]
    working_dir: /srv/broker
    volumes: ["broker:/srv/broker:ro"]
    ports: ["127.0.0.1:8883:8883"]

  operator:
    <<: *client
    command:
      - gridsim
      - serve
      - --broker=mqtts://broker:8883
      - --username=operator
      - --password-file=broker-password
      - --ca-file=broker-ca.crt
      - --signing-key=operator.key
      - --controllers=2
      - --households=1000
      - --speed=3600
    working_dir: /srv/operator
    volumes: ["operator:/srv/operator"]

  home-1:
    <<: *client
    command: [emc, run]
    working_dir: /srv/home-1
    volumes: ["home-1:/srv/home-1"]

  home-2:
    <<: *client
    command: [emc, run]
    working_dir: /srv/home-2
    volumes: ["home-2:/srv/home-2"]

volumes:
  broker:
  operator:
  home-1:
  home-2:

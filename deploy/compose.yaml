# Stillscene on one machine. docs/deploy.md lists the variables; no secret has a default.
name: stillscene

x-confined: &confined
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-stillscene: &stillscene
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      NUMBA_CPU_NAME: ${NUMBA_CPU_NAME:-x86-64-v3}

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?choose an access key for the object store}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?choose a secret key for the object store}

x-s3-client: &s3-client
  <<: *keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-checks: &checks
  interval: 5s
  timeout: 5s
  start_period: 60s

services:
  s3:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: s3
    # Master, volume and filer ask for no key, so they stay on the container's loopback.
    command:
      - weed
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.port=9333
      - -master.port.grpc=19333
      - -master.telemetry=false
      - -master.electionTimeout=1s
      - -master.volumeSizeLimitMB=1024
      - -volume.port=8080
      - -volume.port.grpc=18080
      - -volume.max=1000
      - -filer.port=8888
      - -filer.port.grpc=18888
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.grpc=18333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment: *keys
    volumes: ["objects:/data"]
    ports: ["127.0.0.1:8333:8333"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, &get "import sys, urllib.request as r; r.urlopen(sys.argv[1])", "http://127.0.0.1:8333/healthz"]

  scheduler:
    <<: *stillscene
    command:
      - dask
      - scheduler
      - --interface=eth0
      - --port=8786
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8787
    mem_limit: 2g
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *get, "http://127.0.0.1:8787/health"]

  worker:
    <<: *stillscene
    # Left alone, Dask would divide the container's memory by the machine's cores.
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --interface=eth0
      - --nthreads=1
      - --memory-limit=1536MiB
      - --no-nanny
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8790
      - --preload=stillscene.workers.preload
    environment: *s3-client
    mem_limit: 1536m
    scale: ${WORKERS:-2}
    depends_on: &backends
      s3: {condition: service_healthy}
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *get, "http://127.0.0.1:8790/health"]

  api:
    <<: *stillscene
    command: [stillscene, serve, --host=0.0.0.0, --port=8000]
    environment:
      <<: *s3-client
      STILLSCENE_SCHEDULER: tcp://scheduler:8786
      STILLSCENE_STORE: s3://scenes/store
      STILLSCENE_INPUT_ROOT: s3://scenes/raw
      STILLSCENE_OUTPUT_ROOT: s3://scenes/denoised
      STILLSCENE_TOKEN: ${STILLSCENE_TOKEN:?give each user a token, as NAME=SECRET}
      STILLSCENE_ADMIN_TOKEN: ${STILLSCENE_ADMIN_TOKEN:-}
    mem_limit: 2g
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 40s
    depends_on: *backends
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *get, "http://127.0.0.1:8000/readyz"]

volumes:
  objects:

# A scheduler and workers on one machine. From this folder:
#
#     docker compose up --detach --scale worker=4
#     docker compose run --rm driver
#
# A Dask port runs any code that it is sent, so it is published on loopback only.
name: ecosweep

x-image: &image
  image: ecosweep:local
  init: true

services:
  scheduler:
    <<: *image
    build:
      context: ../..
      dockerfile: deploy/containers/Dockerfile
    command: [dask, scheduler, --host, scheduler, --port, "8786", --no-dashboard,
              --dashboard-address, "127.0.0.1:0"]
    ports: ["127.0.0.1:8786:8786"]

  worker:
    <<: *image
    depends_on: [scheduler]
    restart: on-failure
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-nanny, --no-dashboard,
              --dashboard-address, "127.0.0.1:0"]

  driver:
    <<: *image
    profiles: [driver]
    depends_on: [scheduler, worker]
    command: [ecosweep, run, /specs/webworld-demo.toml, --store, /data/webs.zarr,
              --scheduler, "tcp://scheduler:8786"]
    volumes:
      - ../../examples:/specs:ro
      - stores:/data

volumes:
  stores: {}

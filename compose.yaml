# `docker compose up`, then open http://127.0.0.1:8000 and give the key demo-read-key.
# These default keys are public. Before real cars, set your own in a .env file and remove `grid`.
services:
  service:
    build: .
    command: ["serve"]
    environment:
      GRIDFLOCK_ADMIN_KEY: ${GRIDFLOCK_ADMIN_KEY:-demo-admin-key}
      GRIDFLOCK_READ_KEY: ${GRIDFLOCK_READ_KEY:-demo-read-key}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    restart: unless-stopped

  grid:
    build: .
    command: ["simulate", "--url", "http://service:8000"]
    environment:
      GRIDFLOCK_ADMIN_KEY: ${GRIDFLOCK_ADMIN_KEY:-demo-admin-key}
    depends_on:
      service:
        condition: service_healthy
    healthcheck:
      disable: true
    restart: unless-stopped

volumes:
  data:

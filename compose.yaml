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

  # Two nodes on one database: `docker compose --profile cluster up node-a node-b`.
  node-a: &node
    profiles: ["cluster"]
    build: .
    command: ["serve", "--advertise-url", "http://node-a:8000"]
    environment:
      GRIDFLOCK_ADMIN_KEY: ${GRIDFLOCK_ADMIN_KEY:-demo-admin-key}
      GRIDFLOCK_READ_KEY: ${GRIDFLOCK_READ_KEY:-demo-read-key}
      GRIDFLOCK_DATABASE: postgresql://gridflock@database:5432/gridflock
      PGPASSWORD: ${POSTGRES_PASSWORD:-demo-password}
    ports: ["127.0.0.1:8001:8000"]
    depends_on:
      database:
        condition: service_healthy
    restart: unless-stopped

  node-b:
    <<: *node
    command: ["serve", "--advertise-url", "http://node-b:8000"]
    ports: ["127.0.0.1:8002:8000"]

  database:
    profiles: ["cluster"]
    image: postgres:16
    environment:
      POSTGRES_USER: gridflock
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-demo-password}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "gridflock"]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  database:
  data:

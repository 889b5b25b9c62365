FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY service service
RUN python -m venv --upgrade-deps /opt/gridflock
RUN /opt/gridflock/bin/pip install --quiet --no-cache-dir ".[feed,ocpp,postgres]"
# Compile now, so that a container starts in seconds. On another kind of processor it compiles again.
RUN NUMBA_CACHE_DIR=/opt/gridflock/compiled /opt/gridflock/bin/python -c "import gridflock.sim.live; gridflock.Pool"

FROM python:3.12-slim
RUN useradd --system --uid 10001 gridflock && install -d -o gridflock -m 700 /data
COPY --from=build /opt/gridflock /opt/gridflock
RUN chown -R gridflock /opt/gridflock/compiled
ENV PATH=/opt/gridflock/bin:$PATH
ENV NUMBA_CACHE_DIR=/opt/gridflock/compiled
ENV GRIDFLOCK_DATA=/data
ENV GRIDFLOCK_HOST=0.0.0.0
ENV GRIDFLOCK_PORT=8000
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=5s --start-period=120s CMD ["python", "-c", "import os, urllib.request as u; u.urlopen(f\"http://127.0.0.1:{os.environ['GRIDFLOCK_PORT']}/readyz\", timeout=4)"]
ENTRYPOINT ["gridflock"]
CMD ["serve"]

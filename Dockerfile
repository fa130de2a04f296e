FROM python:3.12-slim AS wheel
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY device_adapters device_adapters
COPY examples/rigs examples/rigs
COPY service service
COPY web_ui web_ui
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheel .

FROM python:3.12-slim
COPY --from=wheel /wheel /wheel
# A new named volume takes its owner from the folder that it is mounted on.
RUN pip install --no-cache-dir /wheel/*.whl \
    && useradd --uid 10001 --create-home handsar \
    && install -d -m 700 -o handsar -g handsar /data /keys /cache /unsent
USER 10001
WORKDIR /home/handsar

# Kernels are compiled for the CPU that runs them, so at the first start and not in the build.
ENV HANDSAR_HOST=0.0.0.0 \
    HANDSAR_PORT=8000 \
    HANDSAR_INGEST=tcp://0.0.0.0:5555 \
    HANDSAR_DATA_DIR=/data \
    HANDSAR_KEYS=/keys \
    HANDSAR_UNSENT_DIR=/unsent \
    NUMBA_CACHE_DIR=/cache \
    PYTHONUNBUFFERED=1
EXPOSE 8000 5555
HEALTHCHECK --interval=10s --timeout=5s --start-period=300s \
    CMD ["python", "-c", "import http.client, os, sys; web = http.client.HTTPConnection('127.0.0.1', int(os.environ['HANDSAR_PORT'])); web.request('GET', '/api/health'); sys.exit(web.getresponse().status != 200)"]
ENTRYPOINT ["handsar"]
CMD ["serve"]

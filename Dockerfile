ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}

# The root file system may be read-only, and matplotlib keeps a cache. So do kernels, on another processor than the build's.
ENV MPLCONFIGDIR=/tmp/matplotlib XDG_CACHE_HOME=/tmp/cache PYTHONUNBUFFERED=1
CMD ["dsisd", "--help"]

# Dependencies come first, so that a change to the code does not install them again.
COPY pyproject.toml /src/
RUN python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
    | pip install --no-cache-dir --requirement /dev/stdin
# The extra csi reads Wi-Fi cards' logs. Other processors have no wheel of it, and the image has no compiler.
RUN [ "$(uname -m)" != x86_64 ] \
    || python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['optional-dependencies']['csi'], sep='\n')" \
    | pip install --no-cache-dir --requirement /dev/stdin

COPY . /src/
RUN pip install --no-cache-dir --no-deps /src \
    && dsisd compile \
    && install -D --mode 644 --target-directory /opt/deploy /src/deploy/*.py \
    && useradd --uid 10001 --user-group --no-log-init dsisd
USER 10001:10001

# From the top folder: docker build -f deploy/Dockerfile -t stillscene:0.3.0 .
FROM python:3.11-slim-bookworm AS base
# rasterio's wheel links to libexpat. Debian keeps only its newest version, so a pin would break.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /tmp stillscene

FROM chrislusf/seaweedfs:4.48 AS seaweedfs

# The object store of compose.yaml. It takes only the static program from SeaweedFS's own image, whose entrypoint starts
# as root and gives the data to another user.
FROM base AS s3
COPY --from=seaweedfs /usr/bin/weed /usr/local/bin/weed
RUN install --directory --owner 10001 /data
USER 10001
WORKDIR /data

FROM base AS configured
# numba keys its cache on the CPU. One fixed CPU lets every node load these kernels and give the same pixels.
ARG NUMBA_CPU_NAME=x86-64-v3
ENV NUMBA_CPU_NAME=$NUMBA_CPU_NAME \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/tmp/kernels \
    BUILT_KERNELS=/opt/kernels \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    HOME=/tmp \
    PATH=/opt/stillscene/bin:$PATH

FROM configured AS build
WORKDIR /src
COPY . .
# requirements.txt pins the development tools too, so it only constrains. numpy may import its own tests.
RUN python -m venv --without-pip /opt/stillscene \
    && pip --python /opt/stillscene/bin/python install --no-cache-dir --constraint requirements.txt ".[hdf]" \
    && find /opt/stillscene -type d -name tests -not -path "*/numpy/*" -prune -exec rm -r {} + \
    && NUMBA_CACHE_DIR="$BUILT_KERNELS" stillscene compile \
    && chmod -R a+rX "$BUILT_KERNELS"

FROM configured AS stillscene
COPY --from=build /opt /opt
COPY --chmod=755 deploy/entrypoint.sh /usr/local/bin/entrypoint.sh
USER 10001
WORKDIR /tmp
EXPOSE 8000
ENTRYPOINT ["entrypoint.sh"]
CMD ["stillscene", "--help"]

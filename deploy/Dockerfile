# From the repository's root: docker build -f deploy/Dockerfile -t dactor-pdes .
# For both kinds of node, add: --platform linux/amd64,linux/arm64
FROM python:3.11-slim AS base

# Kernels are compiled for one kind of CPU. These are common to servers since 2015.
FROM base AS for-amd64
ENV NUMBA_CPU_NAME=x86-64-v3
FROM base AS for-arm64
ENV NUMBA_CPU_NAME=generic

FROM for-${TARGETARCH}
# Any user can read the kernels. What is compiled later goes to /tmp, which a pod can mount.
ENV NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/opt/kernels HOME=/tmp
COPY pyproject.toml README.md LICENSE /src/
COPY dactor_pdes /src/dactor_pdes
COPY workloads /src/workloads
RUN pip install --no-cache-dir /src && rm -r /src
RUN dactor-pdes compile && chmod -R a+rX /opt/kernels

# A number, since Kubernetes cannot tell that a name is not root's.
USER 1000:1000
WORKDIR /tmp

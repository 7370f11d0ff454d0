# From the repository's root: docker build -f deploy/Dockerfile -t dactor-pdes .
FROM python:3.11-slim

# Kernels are cached for one kind of CPU. This one is common to servers since 2015.
ENV NUMBA_CACHE_DIR=/opt/kernels NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=""

COPY pyproject.toml README.md LICENSE /src/
COPY dactor_pdes /src/dactor_pdes
COPY workloads /src/workloads
RUN pip install --no-cache-dir /src && rm -r /src \
    && useradd --create-home --uid 1000 pdes && install -d -o pdes /opt/kernels

USER pdes
WORKDIR /home/pdes
RUN dactor-pdes compile

# From the top of the checkout: docker build -f deploy/containers/Dockerfile -t ecosweep:local .
FROM python:3.13-slim

COPY pyproject.toml README.md LICENSE /source/
COPY analysis /source/analysis
COPY ensembles /source/ensembles
COPY examples /source/examples
COPY kernels /source/kernels
# hadolint ignore=DL3013
RUN pip install --no-cache-dir "/source[s3]"

RUN useradd --create-home --uid 1000 ecosweep && install -d -o ecosweep /data /var/cache/ecosweep
USER 1000
WORKDIR /data

# Code for the builder's own processor would be of no use on another. This suits any with AVX2,
# which polars needs too. For ARM, add --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/var/cache/ecosweep
RUN python -c "import ecosweep; from ecosweep.kernels.contract.registry import model_names; \
[ecosweep.simulate(name) for name in model_names()]"

CMD ["ecosweep", "--help"]

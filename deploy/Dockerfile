# One image for the scheduler, the workers and the command line. From the repository's root:
#   docker build -f deploy/Dockerfile -t rtdask .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY rtdask /src/rtdask
RUN pip install --no-cache-dir "/src[s3]" && rm -r /src
COPY deploy/scheduler.sh deploy/worker.sh /usr/local/bin/

# Any user id may run the image, so compiled code is cached where any can write.
ENV CERTS=/certs HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 1000:1000
WORKDIR /data
CMD ["rtdask", "--help"]

#!/bin/sh
# Run a Dask scheduler that talks only TLS, and only to holders of a certificate.
#
#   scheduler.sh [HOST [OPTION...]]
#
# HOST is the name or address to listen on. The default, 127.0.0.1, keeps other machines out.
# The options go to `dask scheduler`: --port 8786 is the default.
# CERTS is the folder from make-certs.sh (default: certs). PYTHON is one that has rtdask.
set -eu

host=${1:-127.0.0.1}
[ $# -eq 0 ] || shift
certs=${CERTS:-certs}
for file in ca.pem scheduler.pem scheduler.key; do
    [ -r "$certs/$file" ] || { echo "cannot read $certs/$file; run make-certs.sh, or set CERTS" >&2; exit 2; }
done

# The HTTP port asks for no certificate, so it stays on loopback.
exec "${PYTHON:-python3}" -m distributed.cli.dask_scheduler \
    --host "$host" --port 8786 --protocol tls \
    --tls-ca-file "$certs/ca.pem" --tls-cert "$certs/scheduler.pem" --tls-key "$certs/scheduler.key" \
    --no-dashboard --dashboard-address 127.0.0.1:0 "$@"

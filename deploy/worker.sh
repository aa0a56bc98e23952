#!/bin/sh
# Run one single-threaded worker on each core of this machine, for a scheduler from scheduler.sh.
#
#   worker.sh tls://HOST:8786 [OPTION...]
#
# The options go to `dask worker`: --nworkers 4, --memory-limit 8GB, --interface ib0.
# CERTS is the folder from make-certs.sh (default: certs). PYTHON is one that has rtdask.
set -eu

case ${1:-} in
tls://*) ;;
*) echo "usage: worker.sh tls://HOST:8786 [OPTION...]" >&2; exit 2 ;;
esac
certs=${CERTS:-certs}
for file in ca.pem worker.pem worker.key; do
    [ -r "$certs/$file" ] || { echo "cannot read $certs/$file; copy it here, or set CERTS" >&2; exit 2; }
done

# A task's own arrays cannot be spilled, so a worker that paused for them would never go on.
export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False

# Left alone, a worker listens on every interface. Unless told where, use the one that leads to the
# scheduler: connecting a datagram socket finds it, and sends nothing.
python=${PYTHON:-python3}
case " $* " in
*" --host"* | *" --interface"* | *" --listen-address"*) ;;
*)
    host=$("$python" -c '
import socket, sys, urllib.parse
name = urllib.parse.urlsplit(sys.argv[1]).hostname
with socket.socket(type=socket.SOCK_DGRAM) as route:
    try:
        route.connect((name, 8786))
    except OSError as error:
        sys.exit(f"no IPv4 route to {name} ({error.strerror}); check the address, or give --host")
    print(route.getsockname()[0])
' "$1")
    set -- "$@" --host "$host"
    ;;
esac

# The HTTP port asks for no certificate, so it stays on loopback.
exec "$python" -m distributed.cli.dask_worker \
    --nworkers -1 --nthreads 1 \
    --tls-ca-file "$certs/ca.pem" --tls-cert "$certs/worker.pem" --tls-key "$certs/worker.key" \
    --no-dashboard --dashboard-address 127.0.0.1:0 "$@"

#!/bin/sh
# Make a private authority, and certificates for a scheduler, its workers and its clients.
#
#   make-certs.sh [FOLDER]     default: certs
#
# DAYS sets how long they last (default 365). The authority's key is destroyed, so nobody can sign
# another: to replace or revoke a certificate, make a new set.
set -eu

folder=${1:-certs}
days=${DAYS:-365}
if [ -e "$folder/ca.pem" ]; then
    echo "$folder already holds certificates; remove it or name another folder" >&2
    exit 2
fi

umask 077
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cat >"$work/openssl.cnf" <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:false
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END

new_key() {
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1"
}

mkdir "$work/set"
new_key "$work/ca.key"
openssl req -config "$work/openssl.cnf" -x509 -new -key "$work/ca.key" -extensions authority \
    -subj "/CN=rtdask authority" -days "$days" -out "$work/set/ca.pem"

# Dask checks who signed a certificate, not the host name in it, so one serves every worker.
serial=0
for role in scheduler worker client; do
    serial=$((serial + 1))
    new_key "$work/set/$role.key"
    openssl req -config "$work/openssl.cnf" -new -key "$work/set/$role.key" \
        -subj "/CN=rtdask $role" -out "$work/request"
    openssl x509 -req -in "$work/request" -CA "$work/set/ca.pem" -CAkey "$work/ca.key" \
        -set_serial "$serial" -days "$days" -extfile "$work/openssl.cnf" -extensions member \
        -out "$work/set/$role.pem" 2>"$work/log" || { cat "$work/log" >&2; exit 1; }
done

mkdir -p -- "$folder"
cp -- "$work"/set/* "$folder"
echo "Wrote ca.pem, and a .pem and a .key for scheduler, worker and client, to $folder" >&2

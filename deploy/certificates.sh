#!/usr/bin/env bash
set -euo pipefail
umask 077

usage() {
  cat <<'END'
Usage: deploy/certificates.sh DIR broker HOST...   broker.crt and broker.key, for these names or addresses
       deploy/certificates.sh DIR client ID...     clients/ID.crt and .key, for devices, "center" or "reader"
       deploy/certificates.sh DIR revoke ID...     add every certificate of these ids to revoked.crl

Keep a private CA in DIR, which the first call makes. Whoever has DIR/ca.key can
be anyone, so keep DIR secret, and off the devices. A certificate lasts DAYS days (3650).
END
}

AUTHORITY_DAYS=9125 # 25 years: replacing it means a visit to every cabinet
NEW_KEY=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes)

fail() {
  echo "Error: $1" >&2
  exit "${2:-1}"
}

quietly() {
  local said
  said=$(openssl "$@" 2>&1) || fail "openssl $1: $said"
}

make_authority() {
  mkdir -p issued clients
  touch index.txt
  cat >openssl.cnf <<'END'
[ca]
default_ca = edgefc
[edgefc]
certificate = ca.crt
private_key = ca.key
database = index.txt
new_certs_dir = issued
serial = serial.txt
rand_serial = yes
default_md = sha256
unique_subject = no
policy = any_name
[any_name]
commonName = supplied
[req]
distinguished_name = any_name
[authority]
basicConstraints = critical, CA:true, pathlen:0
keyUsage = critical, keyCertSign, cRLSign
subjectKeyIdentifier = hash
END
  quietly req -config openssl.cnf -x509 -extensions authority "${NEW_KEY[@]}" \
    -subj "/CN=edgefc authority $(openssl rand -hex 4)" -days $AUTHORITY_DAYS -keyout ca.key -out ca.crt
  chmod 644 ca.crt
  list_revoked
}

# A broker refuses everyone once its list is out of date, so the list lasts as long as the authority.
list_revoked() {
  quietly ca -config openssl.cnf -gencrl -crldays $AUTHORITY_DAYS -out revoked.crl
  chmod 644 revoked.crl
}

issue() {
  local file=$1 name=$2
  shift 2
  printf '%s\n' "basicConstraints = CA:false" "keyUsage = critical, digitalSignature" \
    "subjectKeyIdentifier = hash" "authorityKeyIdentifier = keyid" "$@" >draft.ext
  quietly req -config openssl.cnf "${NEW_KEY[@]}" -subj "/CN=$name" -keyout draft.key -out draft.csr
  quietly ca -config openssl.cnf -batch -notext -days "${DAYS:-3650}" -extfile draft.ext \
    -in draft.csr -out draft.crt
  mv draft.key "$file.key"
  mv draft.crt "$file.crt"
  chmod 644 "$file.crt"
  rm draft.*
  echo "Wrote $PWD/$file.crt and its key" >&2
}

# Each kind is good for one use, so that a stolen device cannot pose as the broker.
broker() {
  local host names=""
  for host; do
    if [[ $host =~ ^[0-9.]+$ || $host == *:* ]]; then names+=",IP:$host"; else names+=",DNS:$host"; fi
  done
  issue broker "edgefc broker" "extendedKeyUsage = serverAuth" "subjectAltName = ${names#,}"
}

client() {
  local id
  for id; do issue "clients/$id" "$id" "extendedKeyUsage = clientAuth"; done
}

revoke() {
  local id serial serials
  for id; do
    serials=$(awk -F '\t' -v name="/CN=$id" '$1 == "V" && $6 == name {print $4}' index.txt)
    [[ -n $serials ]] || fail "\"$id\" has no certificate to revoke. See $PWD/index.txt."
    for serial in $serials; do quietly ca -config openssl.cnf -revoke "issued/$serial.pem"; done
    list_revoked
  done
  echo "Copy $PWD/revoked.crl to the broker, and restart it" >&2
}

[[ ${1:-} != -h && ${1:-} != --help ]] || { usage && exit; }
[[ $# -ge 3 && $2 =~ ^(broker|client|revoke)$ ]] || { usage >&2 && exit 2; }
folder=$1 action=$2
shift 2
allowed='^[A-Za-z0-9._-]{1,64}$'
[[ $action != broker ]] || allowed='^[A-Za-z0-9._:-]+$'
for name; do
  [[ $name =~ $allowed ]] || fail "\"$name\" is not a name. Use A-Z a-z 0-9 . _ - only." 2
done

mkdir -p -- "$folder"
cd -- "$folder"
if [[ ! -e ca.crt && ! -e ca.key ]]; then
  [[ $action != revoke ]] || fail "$folder holds no authority. Check the path."
  make_authority
fi
"$action" "$@"

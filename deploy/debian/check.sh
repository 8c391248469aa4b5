#!/usr/bin/env bash
set -euo pipefail
umask 022

usage() {
  cat <<'END'
Usage: sudo deploy/debian/check.sh EDGEFC

Build the cabinet's package for this machine. In a throwaway Debian 12 with no network, install it,
join, forecast, upgrade, remove and purge. EDGEFC is an edgefc command, which plays the office.
systemd does not run there: `make virtual-cabinet` tries the service.
END
}

fail() {
  echo "Error: $1" >&2
  exit 1
}

# Nothing that it mounts or starts outlives it, since the namespaces end with it.
in_cabinet() {
  unshare --net --pid --fork --kill-child --mount-proc=/proc --root "$root" --wd /root \
    /usr/bin/env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8 \
    DEBIAN_FRONTEND=noninteractive bash -euo pipefail -c "ip link set lo up; $1"
}

quietly() {
  local said
  said=$(in_cabinet "$1" 2>&1) || fail "in the cabinet, \`$1\` failed:"$'\n'"$said"
}

kept() {
  (cd "$root" && find etc/edgefc var/lib/edgefc -printf '%p %U:%G %m\n' -type f -exec md5sum {} \; | sort)
}

keeps_all() {
  local before
  before=$(kept)
  quietly "$1"
  diff <(echo "$before") <(kept) || fail "\`$1\` changed the configuration or the state."
  echo "Configuration and state are kept by: $1"
}

prepare() {
  mmdebstrap --quiet --variant=apt --include=python3.11,systemd,iproute2 \
    --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/locale/*' \
    bookworm "$root" "${DEBIAN_MIRROR:-http://deb.debian.org/debian}" &
  "$deploy/debian/build.sh" agent "$(dpkg --print-architecture)" "$work" >/dev/null
  wait $!
  "$edgefc" center setup --network i105 --timezone UTC --interval 15min --host 127.0.0.1 \
    --config "$work/center.toml" 2>/dev/null
  "$edgefc" center enroll cabinet-7 --output "$root/root/cabinet-7.join" --config "$work/center.toml"
  mv "$work"/*.deb "$root/root"
}

check_contents() {
  local file site=("$root"/usr/lib/edgefc/lib/python3.*/site-packages)
  while read -r file; do
    [[ -e ${site[0]}/$file ]] || fail "the package lacks $file."
  done < <(cd "$deploy/.." && find edgefc firmware_bridge -type f -not -path '*/__pycache__/*')
  quietly "/usr/lib/edgefc/bin/python -c 'import gpiod, onnxruntime, pymodbus, pysnmp, serial'"
  quietly "systemd-analyze verify edgefc-agent.service && systemctl is-enabled edgefc-agent"
}

# Plays a day of counts as the service's user, until the last of them has been forecast from.
forecast() {
  {
    echo timestamp,station,count
    for slot in $(seq 0 95); do
      echo "$(date --utc --date "2026-03-02 +$((slot * 15)) minutes" +%FT%TZ),north,$((100 + slot))"
    done
  } >"$root/etc/edgefc/counts.csv"
  printf '\n[[source]]\nkind = "replay"\npath = "counts.csv"\nspeed = 86400\n' >>"$root/etc/edgefc/agent.toml"
  quietly 'setpriv --reuid edgefc --regid edgefc --clear-groups edgefc agent run &
    until edgefc agent export | grep ,north,195 && edgefc status | grep -i "forecast.*[0-9]"; do
      ((SECONDS < 120)) && kill -0 $! && sleep 1 || exit
    done
    edgefc doctor | tee /dev/stderr | grep "^ok *store" || [[ ${PIPESTATUS[2]} == 0 ]]
    kill $! && wait $!'
  echo "It joins, stores counts and forecasts."
}

[[ $# == 1 && $1 != -* ]] || { usage && exit 2; }
[[ $EUID == 0 ]] || fail "this needs root. Run it with sudo."
command -v mmdebstrap >/dev/null || fail "this needs mmdebstrap. Run: apt install mmdebstrap"
edgefc=$1
deploy=$(dirname "$(dirname "$(realpath "$0")")")
work=$(mktemp -d)
chmod 755 "$work" # apt downloads as a user of its own
root=$work/root
trap 'wait; rm -rf --one-file-system "$work"' EXIT

prepare
quietly "apt-get install -y ./edgefc_*.deb && edgefc agent join cabinet-7.join"
check_contents
forecast
keeps_all "apt-get install -y --reinstall ./edgefc_*.deb"
keeps_all "apt-get remove -y edgefc"
keeps_all "apt-get purge -y edgefc"
[[ ! -e $root/usr/lib/edgefc && ! -e $root/usr/bin/edgefc ]] || fail "purging left the program."

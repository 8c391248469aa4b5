#!/usr/bin/env bash
set -euo pipefail
umask 022

usage() {
  cat <<'END'
Usage: deploy/debian/build.sh agent|center amd64|arm64 [DIR]

Build a .deb in DIR (dist) that holds edgefc and every Python library that it needs: "edgefc" for
a cabinet, or "edgefc-center" for the office. It needs no root, and builds for either processor
on either. The package is for the version of Python that builds it, PYTHON (python3): 3.11 is
Debian 12's.
END
}

PREFIX=/usr/lib/edgefc
GLIBC_MINOR=36 # Debian 12's

# A virtual environment on Debian's Python, so that nothing else on the machine can disturb it.
install_program() {
  local minor platforms=() site=$PREFIX/lib/$python/site-packages
  for minor in $(seq 17 $GLIBC_MINOR); do platforms+=(--platform "manylinux_2_${minor}_$machine"); done
  "$work/tools/bin/pip" wheel --quiet --no-deps --wheel-dir "$work" "$clone"
  "$work/tools/bin/pip" install --quiet --no-compile --target "$root$site" --only-binary :all: \
    "${platforms[@]}" --platform "manylinux2014_$machine" --constraint "$clone/constraints.txt" \
    "$(echo "$work"/edgefc-*.whl)[$extras]"
  rm -rf "${root:?}$site/bin" "$root$site"/edgefc-*.dist-info/direct_url.json
  # The service cannot write here, and would compile everything again at each start.
  "$work/tools/bin/python" -m compileall -qq -s "$root" -p / -x '/(tests|pip)/' \
    --invalidation-mode unchecked-hash "$root$site"
  mkdir -p "$root$PREFIX/bin" "$root/usr/bin" "$root/usr/share/edgefc"
  ln -s "/usr/bin/$python" "$root$PREFIX/bin/python"
  printf 'home = /usr/bin\ninclude-system-site-packages = false\n' >"$root$PREFIX/pyvenv.cfg"
  printf '#!%s\nfrom edgefc.cli.main import main\n\nif __name__ == "__main__":\n    main()\n' \
    "$PREFIX/bin/python" >"$root/usr/bin/edgefc"
  chmod 755 "$root/usr/bin/edgefc"
  install -D -m 644 "$clone/LICENSE" "$root/usr/share/doc/$package/copyright"
  cp -r "$deploy/mosquitto" "$deploy/certificates.sh" "$root/usr/share/edgefc/"
  version=$(sed -n 's/^Version: //p' "$root$site"/edgefc-*.dist-info/METADATA)
}

install_services() {
  local role
  mkdir -p "$root/lib/systemd/system"
  for role in $roles; do
    sed 's|/usr/local/bin/|/usr/bin/|' "$deploy/systemd/edgefc-$role.service" \
      >"$root/lib/systemd/system/edgefc-$role.service"
    install -D -m 644 "$deploy/systemd/edgefc-$role.sysusers" "$root/usr/lib/sysusers.d/edgefc-$role.conf"
  done
  install -D -m 644 -t "$root/lib/udev/rules.d" "$deploy/systemd/60-edgefc-gpio.rules"
}

describe() {
  local script
  mkdir "$root/DEBIAN"
  for script in postinst prerm postrm; do
    sed "s/@ROLES@/$roles/" "$deploy/debian/$script" >"$root/DEBIAN/$script"
    chmod 755 "$root/DEBIAN/$script"
  done
  # With the time of the build, so that apt takes any later build for an upgrade.
  version+=+$(date --utc --date "@${SOURCE_DATE_EPOCH:-$(date +%s)}" +%Y%m%d.%H%M%S)
  cat >"$root/DEBIAN/control" <<END
Package: $package
Version: $version
Architecture: $architecture
Maintainer: The edgefc project
Section: net
Priority: optional
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: $python, libc6 (>= 2.$GLIBC_MINOR), libstdc++6, systemd$more_fields
Description: traffic forecasts made in the roadside cabinet
 The command edgefc, its Python libraries, and systemd services for: $roles.
END
}

[[ ${1:-} != -h && ${1:-} != --help ]] || { usage && exit; }
case ${1:-} in
  agent) package=edgefc roles=agent extras=devices more_fields="" ;;
  center)
    package=edgefc-center roles="agent center" extras=devices,center
    more_fields=$', openssl\nRecommends: mosquitto\nConflicts: edgefc\nReplaces: edgefc'
    ;;
  *) usage >&2 && exit 2 ;;
esac
case ${2:-} in
  amd64) machine=x86_64 ;;
  arm64) machine=aarch64 ;;
  *) echo "Error: packages are for amd64 or arm64. On 32-bit systems, use deploy/install.sh." >&2 && exit 2 ;;
esac
architecture=$2 dist=${3:-dist}
deploy=$(dirname "$(dirname "$(realpath "$0")")")
clone=$(dirname "$deploy")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
export PIP_DISABLE_PIP_VERSION_CHECK=1

"${PYTHON:-python3}" -m venv "$work/tools"
python=$("$work/tools/bin/python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
install_program
install_services
describe
chmod -R u=rwX,go=rX "$root"
mkdir -p "$dist"
rm -f "$dist/${package}_"*"_$architecture.deb"
dpkg-deb --root-owner-group -Zzstd -z6 --build "$root" "$dist/${package}_${version}_$architecture.deb" >/dev/null
echo "$dist/${package}_${version}_$architecture.deb"

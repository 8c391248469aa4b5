#!/usr/bin/env bash
set -euo pipefail
umask 022

usage() {
  cat <<'END'
Usage: sudo deploy/install.sh agent|center [--edgefc FILE] [--root DIR]

Install or upgrade edgefc as a systemd service: its user, environment, unit and configuration.
It is safe to run again. A configuration, key or state that is there is kept.

  --edgefc FILE  Use this installed edgefc command, and build no environment in /opt/edgefc.
  --root DIR     Put everything under DIR and leave this machine alone, to see what it does.
END
}

fail() {
  echo "Error: $1" >&2
  exit "${2:-1}"
}

read_arguments() {
  role="" root="" edgefc=""
  while (($#)); do
    case $1 in
      agent | center) role=$1 ;;
      --root | --edgefc)
        [[ -n ${2:-} ]] || fail "$1 needs a path." 2
        if [[ $1 == --root ]]; then root=$(realpath -ms "$2"); else edgefc=$(realpath -ms "$2"); fi
        shift
        ;;
      -h | --help) usage && exit ;;
      *) fail "unknown argument \"$1\". See --help." 2 ;;
    esac
    shift
  done
  [[ -n $role ]] || fail "say what to install: agent or center." 2
}

check_machine() {
  [[ -n $root || $EUID == 0 ]] || fail "this needs root. Run it with sudo."
  command -v systemd-sysusers >/dev/null || fail "this needs systemd."
  if [[ -n $edgefc ]]; then
    [[ -x $edgefc ]] || fail "$edgefc is not a command. Check --edgefc."
  elif [[ $role == center ]] && is_32_bit; then
    fail "the center needs a 64-bit system, and this one is 32-bit. An agent will run here."
  elif ! python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    fail "this needs Python 3.11 or newer, with venv. Run: apt install python3-venv"
  fi
}

install_environment() {
  local environment=$root/opt/edgefc extra=center requirements
  [[ $role == center ]] || extra=devices
  echo "Installing edgefc into $environment" >&2
  [[ -x $environment/bin/pip ]] || python3 -m venv "$environment"
  if is_32_bit; then
    echo "This system is 32-bit, so models will run without their ONNX graphs." >&2
    mapfile -t requirements < <(requirements_without_onnxruntime)
    pip_install "${requirements[@]}"
    pip_install --no-deps .
  else
    pip_install ".[$extra]"
  fi
  edgefc=$environment/bin/edgefc
}

pip_install() {
  (cd "$deploy/.." && "$environment/bin/pip" install --quiet --disable-pip-version-check \
    --constraint constraints.txt "$@")
}

# 32-bit Raspberry Pi OS runs on a 64-bit kernel, whose "aarch64" is all that pip's markers can see.
is_32_bit() {
  [[ $(getconf LONG_BIT) == 32 ]]
}

requirements_without_onnxruntime() {
  python3 - "$deploy/../pyproject.toml" <<'END'
import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
wanted = project["dependencies"] + project["optional-dependencies"]["devices"]
print(*(line for line in wanted if not line.startswith("onnxruntime")), sep="\n")
END
}

install_command() {
  local link=$root/usr/local/bin/edgefc
  mkdir -p "${link%/*}"
  [[ $link -ef $edgefc ]] || ln -sfn "$edgefc" "$link"
}

install_user() {
  install -D -m 644 "$deploy/systemd/$service.sysusers" "$root/etc/sysusers.d/$service.conf"
  systemd-sysusers ${root:+--root "$root"} "$service.conf"
  IFS=: read -r _ _ uid gid _ < <(grep "^$user:" "$root/etc/passwd") ||
    fail "the user $user is not in $root/etc/passwd. Add it as a system user."
  mkdir -p "$root/var/lib/$user"
  own "$uid:$gid" 750 "$root/var/lib/$user"
}

install_configuration() {
  mkdir -p "$settings/keys" "$settings/$role"
  if [[ ! -e $config ]]; then
    "$edgefc" init "$role" | sed -E "s|^state_dir *= *\"[^\"]*\"|state_dir = \"/var/lib/$user\"|" \
      >"$config.draft"
    mv "$config.draft" "$config"
  fi
  if [[ $role == center ]]; then
    [[ -e $settings/keys/center.key || -e $settings/keys/center.pub ]] ||
      "$edgefc" keygen "$settings/keys"
    find "$settings/keys" -type f -name '*.key' -print0 | own_each "0:$gid" 640
  fi
  # Passwords and client keys go here. The service may read them, and may not change them.
  own "0:$gid" 2750 "$settings/$role"
  find "$settings/$role" -type f -print0 | own_each "0:$gid" 640
}

install_unit() {
  install -D -m 644 -t "$root/etc/systemd/system" "$deploy/systemd/$service.service"
  [[ $role == center ]] ||
    install -D -m 644 -t "$root/etc/udev/rules.d" "$deploy/systemd/60-edgefc-gpio.rules"
  systemctl ${root:+--root "$root"} --quiet enable "$service"
  if [[ -z $root && -d /run/systemd/system ]]; then
    if [[ $role == agent ]] && command -v udevadm >/dev/null; then
      udevadm control --reload && udevadm trigger --subsystem-match gpio
    fi
    systemctl daemon-reload
    systemctl try-restart "$service"
  fi
}

own() {
  [[ $EUID != 0 ]] || chown "$1" "$3" # a trial under --root needs no privilege
  chmod "$2" "$3"
}

own_each() {
  local path
  while IFS= read -r -d '' path; do own "$1" "$2" "$path"; done
}

read_arguments "$@"
deploy=$(dirname "$(realpath "$0")")
service=edgefc-$role
user=${service%-agent}
settings=$root/etc/edgefc
config=$settings/$role.toml

check_machine
[[ -n $edgefc ]] || install_environment
install_command
install_user
install_configuration
install_unit

[[ $role == agent ]] && first="agent join FILE" || first="center setup --help"
cat >&2 <<END
Installed. If this is the first time:
  sudo edgefc $first     # or by hand: sudoedit $config
  sudo edgefc doctor --config $config
  sudo systemctl start $service
END

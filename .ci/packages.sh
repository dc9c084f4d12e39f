# Installs the Debian packages whose commands are missing. For the scripts in this folder to source.

missing=()

need() { # need COMMAND PACKAGE...
	command -v "$1" >/dev/null || missing+=("${@:2}")
}

install_needed() {
	((${#missing[@]})) || return 0
	local sudo=()
	((EUID == 0)) || sudo=(sudo)
	"${sudo[@]}" apt-get update -qq
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

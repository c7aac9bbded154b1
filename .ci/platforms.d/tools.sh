# Toolchains and Debian packages. Nothing is installed: each is unpacked in $TOOLS, once.

TOOLS=${TAGWIRE_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/tagwire-platforms}
OLDEST=$(sed -n 's/^rust-version = "\(.*\)"/\1.0/p' Cargo.toml)
# For Windows and macOS. conda-forge has no macOS library for the oldest, which also warns wrongly in a test.
RECENT=1.96.0
mkdir -p "$TOOLS"

# conda FOLDER PACKAGE…
conda() {
    local folder=$TOOLS/$1
    shift
    [ -e "$folder/complete" ] && return
    if ! command -v micromamba >/dev/null; then
        echo "this check needs micromamba, to get $* from conda-forge" >&2
        exit 1
    fi
    rm -rf "$folder"
    MAMBA_ROOT_PREFIX=$TOOLS/mamba micromamba create -qy -p "$folder" -c conda-forge --no-deps "$@" ||
        { echo "cannot get $* from conda-forge" >&2 && exit 1; }
    touch "$folder/complete"
}

# with_rust VERSION TARGET COMMAND…: runs COMMAND with that Rust, and a folder of its own for what it builds.
# TARGET is "host", a target's name, or "src" for the standard library's source.
with_rust() {
    local version=$1 target=$2 rust=$TOOLS/rust-$1
    shift 2
    conda "rust-$version" "rust=$version" "rust-std-$(uname -m)-unknown-linux-gnu=$version"
    case $target in
        host) ;;
        src) add_to_rust "$version" src "rust-src=$version" ;;
        *-windows-*) add_to_rust "$version" "$target" "rust-std-$target=$version=unix*" ;;
        *) add_to_rust "$version" "$target" "rust-std-$target=$version" ;;
    esac
    PATH=$rust/bin:$PATH CARGO_TARGET_DIR=$REPO/target/$version CARGO_PROFILE_DEV_DEBUG=0 CARGO_INCREMENTAL=0 "$@"
}

# add_to_rust VERSION FOLDER PACKAGE
add_to_rust() {
    conda "rust-$1-$2" "$3"
    ln -sfn "$TOOLS/rust-$1-$2/lib/rustlib/$2" "$TOOLS/rust-$1/lib/rustlib/$2"
}

# apt, with lists of its own that include arm64. That needs no root, and leaves the system's lists alone.
private_apt() {
    "apt-$1" -qq -o Dir::State::lists="$TOOLS/apt/lists" -o Dir::Cache="$TOOLS/apt" -o Debug::NoLocking=1 \
        -o APT::Sandbox::User="$(id -un)" -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 "${@:2}"
}

# debs FOLDER PACKAGE…: unpacks packages. "+NAME" is NAME with all that it needs and this system lacks, and
# "@NAME" is the package that NAME stands for.
debs() {
    local folder=$TOOLS/$1 names=() package
    shift
    [ -e "$folder/complete" ] && return
    rm -rf "$folder"
    mkdir -p "$folder/debs" "$TOOLS/apt/lists/partial"
    private_apt get update
    for package; do
        case $package in
            +*) names+=("${package#+}" $(private_apt get -s install --no-install-recommends "${package#+}" |
                    awk '/^Inst/ { print $2 }')) ;;
            @*) names+=($(private_apt cache depends "${package#@}" | awk '/Depends/ { print $2 }')) ;;
            *) names+=("$package") ;;
        esac
    done
    (cd "$folder/debs" && private_apt get download $(printf '%s\n' "${names[@]}" | sort -u))
    for package in "$folder"/debs/*.deb; do dpkg-deb -x "$package" "$folder"; done
    rm -r "$folder/debs"
    touch "$folder/complete"
}

# simulate ARGUMENT…: starts `tagwire sim` until the step ends, and sets $url.
simulate() {
    local output
    output=$(mktemp -p "$SCRATCH")
    "$REPO/target/debug/tagwire" sim "$@" >"$output" &
    echo $! >>"$SCRATCH/processes"
    until [ -s "$output" ]; do
        kill -0 $!
        sleep 0.1
    done
    url=$(head -1 "$output")
}

# With the features that `cargo test --workspace` has, so that nothing is built twice.
build_for_host() {
    CARGO_TARGET_DIR=$REPO/target cargo build --locked --workspace --bin tagwire --test guest "$@"
}

# shellcheck shell=bash
# Sets up the parts of the test bed. Each part is built once, in a cache folder named after its inputs,
# so that clones share it and a changed input never meets a stale build.

bed=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=${bed%/tests/bed}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/scrutineer

# digest FOLDER PATH...: a short hash of the names and contents of the files there.
digest() {
    (cd "$1" && shift && find "$@" -type f -print0 | LC_ALL=C sort -z | xargs -0 sha256sum | sha256sum | cut -c1-12)
}

venv=$cache/ros-$(digest "$bed" requirements.txt messages)
agent_sources=(Cargo.toml Cargo.lock build.rs src protocol/Cargo.toml protocol/src)
agent=$venv/agent-$(digest "$checkout/agent" "${agent_sources[@]}")
guest=$cache/guest-$(digest "$bed" guest-init bed.sh)
compose=$cache/compose-trixie

# once FOLDER FUNCTION: has FUNCTION fill FOLDER, unless that is done. Its output is shown only on failure.
once() {
    [[ -e $1/done ]] && return
    mkdir -p "$cache"
    (
        flock 9
        [[ -e $1/done ]] && exit
        echo "test bed: ${2//_/ }" >&2
        rm -rf "$1"
        mkdir -p "$1"
        log=$cache/$2.log
        trap '[[ -e $1/done ]] || tail -n 60 "$log" >&2' EXIT
        ("$2") >"$log" 2>&1 </dev/null 9>&-
        touch "$1/done"
        trap - EXIT
    ) 9>"$cache/$2.lock"
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

need_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "test bed: install ${missing[*]}" >&2
    mkdir -p "$cache"
    (
        flock 9
        as_root apt-get -qq update
        as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${missing[@]}"
    ) 9>"$cache/apt.lock" >/dev/null </dev/null
}

export_ros_environment() {
    local folder libraries=$venv/lib
    for folder in "$venv"/lib/python3.11/site-packages/ros_*.libs; do libraries+=:$folder; done
    export PATH=$agent/bin:$venv/bin:$PATH
    export LD_LIBRARY_PATH=$libraries${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
    export AMENT_PREFIX_PATH=$venv ROS_DISTRO=jazzy ROS_LOG_DIR=${ROS_LOG_DIR:-$cache/ros-log}
    export FASTRTPS_DEFAULT_PROFILES_FILE=$bed/loopback.xml ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT
    # Without this, the wheels start every Python twice to set the library path.
    export _ROS_WHEELS_BOOTSTRAP_COMPLETE=1
}

install_ros() {
    need_packages g++ make
    local python package
    python=$(command -v python3.11) || { echo "the ROS wheels need python3.11 on PATH"; return 1; }
    "$python" -m venv "$venv"
    "$venv/bin/pip" install --no-deps --no-compile -r "$bed/requirements.txt"
    # The wheels name Python's headers where they were built, and CMake refuses a missing folder.
    sed -i 's#"/opt/python/[^"]*"#""#' "$venv"/share/*/cmake/*_pyExport.cmake
    export_ros_environment
    for package in "$bed"/messages/*; do
        cmake -S "$package" -B "$venv/build" -DBUILD_TESTING=OFF -DCMAKE_PREFIX_PATH="$venv" \
            -DCMAKE_INSTALL_PREFIX="$venv" -DPython3_EXECUTABLE="$venv/bin/python"
        cmake --build "$venv/build" --target install --parallel 2
        rm -r "$venv/build"
    done
}

# agent_cargo SUBCOMMAND ARGUMENT...: runs cargo on a fresh copy of the agent. Clones share one target
# folder, and cargo would take another clone's build for this one's if the file times allowed it.
agent_cargo() (
    flock 8
    export_ros_environment
    rm -rf "$venv/agent-source"
    mkdir "$venv/agent-source"
    (cd "$checkout/agent" && cp -r --parents "${agent_sources[@]}" "$venv/agent-source")
    cd "$venv/agent-source" || exit
    CARGO_TARGET_DIR=$venv/agent-target cargo "$1" --release --locked "${@:2}"
) 8>"$cache/agent_cargo.lock"

build_the_agent() {
    agent_cargo build
    # The wheels' libraries use Python's symbols without naming its library.
    local libpython
    libpython=$("$venv/bin/python" -c 'from sysconfig import get_config_var as v; print(v("LIBDIR") + "/" + v("INSTSONAME"))')
    [[ -e $libpython ]] || need_packages libpython3.11
    cp "$venv/agent-target/release/scrutineer-ros" "$agent/"
    mkdir "$agent/bin"
    printf '#!/bin/sh\nLD_PRELOAD="%s" exec "%s" "$@"\n' "$libpython" "$agent/scrutineer-ros" >"$agent/bin/scrutineer-ros"
    chmod +x "$agent/bin/scrutineer-ros"
}

# Debian's kernel, which has SocketCAN, and an initramfs that mounts the host's files.
build_the_guest() {
    need_packages busybox-static kmod xz-utils
    local package version module
    cd "$guest" || return
    as_root apt-get -qq update
    package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ && !found++ { print $2 }')
    version=${package#linux-image-}
    apt-get download "$package"
    dpkg-deb --fsys-tarfile ./*.deb | tar -x --one-top-level=kernel --wildcards '*/vmlinuz-*' '*/modules.*' \
        '*/kernel/drivers/virtio/*' '*/can/*' '*/9p/*' '*/netfs/*' '*/fscache/*' \
        '*/virtio_net.ko*' '*failover.ko*' '*/overlayfs/*'
    [[ -d kernel/lib ]] || ln -s usr/lib kernel/lib
    depmod -b kernel "$version"
    mkdir -p root/bin root/modules
    modprobe -d kernel -S "$version" --show-depends -a virtio_pci virtio_net 9pnet_virtio 9p overlay can_raw vcan kvaser_pci |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
        while read -r module; do
            cp "$module" root/modules/
            basename "$module"
        done >root/modules/order
    cp /bin/busybox root/bin/
    install "$bed/guest-init" root/init
    (cd root && find . | busybox cpio -o -H newc) >initramfs
    mv kernel/boot/vmlinuz-* vmlinuz
    rm -r kernel root ./*.deb
}

# Debian 12 has only compose v1. This takes v2 from Debian 13, with lists of its own, and installs nothing.
unpack_compose() {
    local mirror options
    cd "$compose" || return
    as_root apt-get -qq update
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >sources.list
    mkdir -p lists/partial
    options=(-o "Dir::Etc::SourceList=$compose/sources.list" -o Dir::Etc::SourceParts=-
        -o "Dir::State::Lists=$compose/lists" -o "Dir::Cache=$compose/lists")
    apt-get "${options[@]}" -qq update
    apt-get "${options[@]}" download docker-compose/trixie
    dpkg-deb --fsys-tarfile ./*.deb | tar -x --strip-components=4 ./usr/libexec/docker/cli-plugins
    rm -r lists ./*.deb
}

need_compose() {
    once "$compose" unpack_compose
}

need_ros() {
    once "$venv" install_ros
    once "$agent" build_the_agent
}

need_guest() {
    once "$guest" build_the_guest
}

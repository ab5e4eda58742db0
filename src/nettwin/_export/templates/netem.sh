#!/usr/bin/env bash
# Usage: sudo ./netem.sh [COMMAND...]
#
# Builds the twin's path from new network namespaces, runs COMMAND (or a shell) at the sender, and
# removes it all. The receiver has the address $NETTWIN_RECEIVER; to run a server there:
#     ip netns exec "$NETTWIN_RECEIVER_NS" iperf3 --server --daemon
#
#     0 sender - 1 loss - 2 policer - 3 rate - 4 delay - 5 receiver     (and mirrored, on the way back)
# Each further hop has four more routers, and one with slots has a fifth, ahead of its delay.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() {
    echo "netem.sh: $1" >&2
    exit 2
}

if [[ ${1-} == --help || ${1-} == -h ]]; then
    sed -n '2,9s/^# \?//p' "$0"
    exit
fi
((EUID == 0)) || fail "making namespaces needs root; run it with sudo"
for tool in ip tc ethtool@PYTHON@; do
    command -v "$tool" >/dev/null || fail "$tool is not installed; install iproute2, ethtool and python3"
done

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
name=nettwin-$$-$RANDOM
last=@LAST@
export NETTWIN_RECEIVER=198.18.4.2 NETTWIN_RECEIVER_NS=$name-$last
made=()
started=()

# What this run started: its children, and whatever in its namespaces inherited its environment.
own_processes() {
    local space pid
    for pid in "${started[@]}"; do
        if grep -qs "^PPid:[[:space:]]*$$\$" "/proc/$pid/status"; then echo "$pid"; fi
    done
    for space in "${made[@]}"; do
        for pid in $(ip netns pids "$space"); do
            if grep -qszxF "NETTWIN_RECEIVER_NS=$name-$last" "/proc/$pid/environ"; then echo "$pid"; fi
        done
    done
}

tear_down() {
    local signal pids space
    trap '' HUP INT QUIT TERM
    set +e
    for signal in TERM 0 0 0 0 KILL; do
        mapfile -t pids < <(own_processes)
        ((${#pids[@]})) || break
        kill -s "$signal" "${pids[@]}"
        sleep 0.1
    done 2>/dev/null
    for space in "${made[@]}"; do
        [[ ! -e /run/netns/$space ]] || ip netns delete "$space"
    done
}
trap tear_down EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 131' QUIT
trap 'exit 143' TERM

# setting SPACE NAME VALUE, under net.ipv4 of that namespace alone.
setting() {
    ip netns exec "$name-$1" tee "/proc/sys/net/ipv4/$2" <<<"$3" >/dev/null
}

# space SPACE. A cross flow's ACKs do not retrace its data, so no router checks the way back.
space() {
    made+=("$name-$1")
    ip netns add "$name-$1" || fail "could not make a namespace; a container needs to be privileged"
    ip -n "$name-$1" link set lo up
    ip netns exec "$name-$1" sh -c 'cd /proc/sys/net && echo 1 >ipv4/ip_forward && echo @ECN@ >ipv4/tcp_ecn &&
        echo 0 >ipv4/conf/all/rp_filter && echo 0 >ipv4/conf/default/rp_filter &&
        if [ -d ipv6 ]; then echo 1 >ipv6/conf/default/disable_ipv6; fi'
}

# interface SPACE DEVICE. With one MAC address at both ends, no ARP has to cross the stages.
interface() {
    ip -n "$name-$1" link set "$2" address 02:00:00:00:00:01 mtu @MTU@ arp off up
    ip netns exec "$name-$1" ethtool -K "$2" tso off gso off gro off tx off >/dev/null
}

# wire SPACE DEVICE SPACE DEVICE
wire() {
    ip -n "$name-$1" link add "$2" type veth peer name "$4" netns "$name-$3"
    interface "$1" "$2"
    interface "$3" "$4"
}

# route SPACE ARGUMENTS...
route() {
    ip -n "$name-$1" route add "${@:2}"
}

# side_host SPACE ADDRESS
side_host() {
    space "$1"
    ip -n "$name-$1" address add "$2/32" dev lo
}

# shortcut SPACE SPACE DEVICE ADDRESS: a wire that only packets for that address take.
shortcut() {
    wire "$1" "$3" "$2" "$3"
    route "$1" "$4" dev "$3"
}

# qdisc SPACE DEVICE ARGUMENTS...
qdisc() {
    local said kind=tbf word
    # tc cuts the path of a table short at 127 bytes, so it is given a relative one.
    said=$(cd -- "$here" && TC_LIB_DIR=. tc -n "$name-$1" qdisc add dev "${@:2}" 2>&1) && return
    for word; do
        case $word in netem | codel | fq_codel | pie | red | cake) kind=$word ;; esac
    done
    if [[ $said == *"kind is unknown"* || $said == *"No such file or directory" ]]; then
        fail "this kernel has no $kind; try \`modprobe sch_$kind\`, or use a distribution's kernel"
    fi
    fail "tc refused \"${*:3}\": $said"
}

# limit_window PACKETS, before any stage is there. Linux heeds a route's limit only for a host that it has
# already talked to, so this makes one empty connection.
limit_window() {
    route 0 "$NETTWIN_RECEIVER" dev right cwnd lock "$1"
    ip netns exec "$name-$last" python3 -I -c 'import socket
server = socket.create_server(("", 9)); server.settimeout(10); print(flush=True); server.accept()[0].recv(1)' |
        ip netns exec "$name-0" python3 -I -c 'import socket, sys
input(); flow = socket.create_connection((sys.argv[1], 9), 10); flow.shutdown(socket.SHUT_WR); flow.recv(1)
' "$NETTWIN_RECEIVER" || fail "could not limit the window"
}

# play SPACE JOB
play() {
    local output
    exec {output}< <(exec ip netns exec "$name-$1" setsid python3 -I "$here/player.py" "$2" </dev/null)
    started+=($!)
    read -r -u "$output" _ || fail "could not start the job \"$2\" of player.py"
}

for ((node = 0; node <= last; node++)); do
    space "$node"
done
for ((node = 0; node < last; node++)); do
    next=$((node + 1))
    # However long the path, the receiver's subnet is number 4.
    subnet=198.18.$((next == last ? 4 : node < 4 ? node : next))
    wire "$node" right "$next" left
    ip -n "$name-$node" address add "$subnet.1/24" dev right
    ip -n "$name-$next" address add "$subnet.2/24" dev left
    ((next == last)) || route "$node" 198.18.4.0/24 via "$subnet.2"
    route "$next" 198.18.0.0/17 via "$subnet.1"
done
route 0 198.18.0.0/17 via 198.18.0.2
ip -n "$name-$last" address add 198.18.4.3/24 dev left # for the cross traffic

@STAGES@
@JOBS@
((${#started[@]} == 0)) || kill -s USR1 "${started[@]}" # starts the players' clocks

if (($# == 0)); then
    echo "This shell is the sender, and $NETTWIN_RECEIVER the receiver. Leave it to remove the path." >&2
    set -- "${SHELL:-bash}"
fi
# In the background, so that a signal is handled at once.
(
    trap - INT QUIT
    exec ip netns exec "$name-0" "$@"
) <&0 &
started+=($!)
wait $!

#!/usr/bin/env bash
# One job over TCP on two test hosts, with one group spanning both, compared with a plain run. Needs root.
#
#   jobs/verify/two_hosts.sh [VENV [COUNT]]
#
# The hosts are network namespaces joined by one veth pair, with no route to anything else. VENV must have the
# prebuilt wheel, whose launcher is MPICH's.
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin
cd "$(dirname "$0")/../.."
bin=$(realpath "${1:-.venv}")/bin
problem=(l-shape --potential "x^2 + y^2" --sigma 0 1 --count "${2:-100}")
scratch=$(mktemp -d)
a=parsem-$$-a b=parsem-$$-b
trap 'ip netns delete $a; ip netns delete $b; rm -rf "$scratch"' EXIT

ip netns add $a
ip netns add $b
ip -n $a link add wire type veth peer name wire netns $b
ip -n $a address add 10.77.0.1/30 dev wire
ip -n $b address add 10.77.0.2/30 dev wire
for host in $a $b; do
    ip -n $host link set lo up
    ip -n $host link set wire addrgenmode none # a new IPv6 address cannot be bound for a second or two
    ip -n $host link set wire up
done

# What ssh is to real hosts. Each gets a name, IPC and /dev/shm of its own, so no memory is shared.
cat >"$scratch/enter" <<ENTER
#!/usr/bin/env bash
while [[ \$1 == -* ]]; do shift; done
host=\$1
shift
exec ip netns exec "\$host" unshare --uts --ipc --mount \\
    sh -c "hostname \$host && mount -t tmpfs shared /dev/shm && \$*"
ENTER
chmod +x "$scratch/enter"

launch() {
    ip netns exec $a env UCX_TLS=self,tcp UCX_NET_DEVICES=wire FI_PROVIDER=tcp FI_TCP_IFACE=wire \
        MPIEXEC_TIMEOUT="${MPIEXEC_TIMEOUT:-300}" \
        "$bin/mpiexec" -launcher ssh -launcher-exec "$scratch/enter" -localhost 10.77.0.1 -hosts $a,$b -n 2 "$@"
}
received() { ip netns exec $b cat /sys/class/net/wire/statistics/rx_bytes; }

launch "$bin/parsem" doctor
before=$(received)
launch "$bin/parsem" solve "${problem[@]}" --group-size 2 -o "$scratch/two hosts"
bytes=$(($(received) - before))
echo "the second host received $bytes bytes over TCP"
((bytes > 1000000))

"$bin/parsem" solve "${problem[@]}" --quiet -o "$scratch/plain" >/dev/null
"$bin/python" -m jobs.verify.agreement "$scratch/two hosts" "$scratch/plain"

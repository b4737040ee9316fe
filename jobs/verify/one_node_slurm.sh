#!/usr/bin/env bash
# Start a private one-node Slurm in a scratch folder, run a command under it, and stop it. Needs root.
#
#   one_node_slurm.sh COMMAND...
#
# It lives in namespaces of its own: its network is loopback alone, and no process outlives it.
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin

if [[ ${1:-} != --inside ]]; then
    ((EUID == 0)) || { echo "A private Slurm needs root, for its namespaces and for slurmd." >&2 && exit 1; }
    if ! type slurmctld slurmd sbatch munged ip >/dev/null 2>&1; then
        bash "$(dirname "$0")/../setup/apt.sh" slurmctld slurmd slurm-client munge iproute2 | tail -n 5
    fi
    scratch=$(mktemp -d /tmp/parsem-slurm.XXXXXX)
    trap 'rm -rf "$scratch"' EXIT
    unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" --inside "$scratch" "$@"
    exit
fi

scratch=$2
shift 2
hostname localhost
mount -t tmpfs shared /dev/shm # MPI names its shared memory by the job, and every private Slurm counts jobs from 1
ulimit -n 1024 # every job step closes all possible descriptors
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, getaddrinfo sees no IPv4 and Slurm resolves nothing
unset "${!SLURM_@}" "${!SBATCH_@}"
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo # Open MPI skips loopback unless told
export OMPI_MCA_hwloc_base_binding_policy=none                       # the node claims more cores than it may have
export SLURM_CONF=$scratch/slurm.conf
chmod 755 "$scratch" # munged wants its socket's folder open to all
mkdir "$scratch"/{state,spool}
cat >"$SLURM_CONF" <<CONFIGURATION
ClusterName=parsem
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
# cred_expire is also how long a requeued job waits.
AuthInfo=socket=$scratch/munge.socket,cred_expire=10
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES State=UP
CONFIGURATION
# Slurm 22 runs without control groups if told to use version 1, and Slurm 24.05 and later can be told so plainly.
if (($(sinfo --version | grep -oE '[0-9]+' | head -n 1) >= 24)); then plugin=disabled; else plugin=cgroup/v1; fi
echo "CgroupPlugin=$plugin" >"$scratch/cgroup.conf"

await() {
    for _ in {1..150}; do
        "$@" && return
        sleep 0.2
    done
    echo "Slurm did not start." >&2
    tail -n 20 "$scratch"/*.log >&2
    exit 1
}
node_is_idle() { [[ $(timeout 2 sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }

(umask 077 && head -c 128 /dev/urandom >"$scratch/munge.key")
munged --foreground --socket="$scratch/munge.socket" --key-file="$scratch/munge.key" \
    --pid-file="$scratch/munged.pid" --seed-file="$scratch/munge.seed" >"$scratch/munged.log" 2>&1 &
await test -S "$scratch/munge.socket"
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
slurmd -D -N localhost >"$scratch/slurmd.log" 2>&1 &
await node_is_idle
echo "$(sinfo --version) is up on loopback."
"$@" || { status=$? && tail -n 20 "$scratch"/slurm*.log >&2 && exit $status; }

#!/usr/bin/env bash
# A one-node Slurm on loopback, for tests. Its key, ports, state and configuration are its own,
# so it neither reads nor changes a real Slurm on the same machine. Needs root.
#
#   slurm.sh install     install Debian's packages, unless they are there
#   slurm.sh start DIR   start it; then use SLURM_CONF=DIR/slurm.conf and PATH=DIR/bin:$PATH
#   slurm.sh stop DIR    cancel its jobs and stop it
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() {
    echo "$1" >&2
    exit 1
}

install_packages() {
    if command -v slurmctld >/dev/null && command -v slurmd >/dev/null &&
        command -v sbatch >/dev/null && command -v munged >/dev/null; then
        return
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends slurm-wlm munge
}

free_ports() {
    python3 -c 'import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))'
}

configure() {
    local host controller_port node_port
    host=$(hostname -s)
    # The daemons listen on the address that the host's name stands for.
    [[ $(getent ahostsv4 "$(hostname)") == 127.* ]] ||
        fail "$(hostname) is not a loopback address in /etc/hosts, so Slurm would listen on the network."
    read -r controller_port node_port < <(free_ports)
    cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=test Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
    # Snakemake drops SLURM_CONF before it calls srun, which would then ask DNS for a controller.
    cat >"$dir/bin/srun" <<WRAPPER
#!/bin/sh
SLURM_CONF='$SLURM_CONF' exec '$(command -v srun)' "\$@"
WRAPPER
    chmod +x "$dir/bin/srun"
}

start() {
    mkdir -p "$dir"/{bin,spool,state}
    configure
    (umask 077 && head -c 128 /dev/urandom >"$dir/munge.key")
    munged --force --key-file "$dir/munge.key" --socket "$dir/munge.socket" \
        --pid-file "$dir/munged.pid" --log-file "$dir/munged.log" --seed-file "$dir/munged.seed"
    slurmctld
    slurmd
    for _ in {1..60}; do
        [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]] && return
        sleep 0.5
    done
    tail "$dir"/*.log >&2
    fail "Slurm did not start."
}

stop() {
    if [[ -s $dir/slurmctld.pid ]]; then
        scancel --partition test || true
        for _ in {1..60}; do
            [[ -z $(squeue --noheader 2>/dev/null) ]] && break
            sleep 0.5
        done
    fi
    for daemon in slurmd slurmctld munged; do
        if [[ -s $dir/$daemon.pid ]]; then
            kill "$(<"$dir/$daemon.pid")" || true
        fi
    done
}

case "${1:-} $#" in
"install 1") install_packages ;;
"start 2" | "stop 2")
    ((EUID == 0)) || fail "The test cluster needs root."
    dir=$(realpath -m "$2")
    export SLURM_CONF=$dir/slurm.conf
    "$1"
    ;;
*) fail "Usage: $0 install | start DIR | stop DIR" ;;
esac

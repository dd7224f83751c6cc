#!/usr/bin/env bash
# Denoises one scene on a throwaway one-node Slurm. Needs root, Debian's slurm-wlm and iproute2, and stillscene[hpc]
# on the PATH. Slurm runs without authentication, so it gets a network of its own that holds only loopback.
set -euo pipefail
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts bash "$0" --inside
fi
hostname localhost
ip link set lo up
# Slurm resolves names with AI_ADDRCONFIG, which needs an address other than 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

here=$(cd "$(dirname "$0")" && pwd)
folder=$(mktemp -d)
cd "$folder"
mkdir state spool dask
export SLURM_CONF=$folder/slurm.conf DASK_CONFIG=$folder/dask
sed 's/interface: null/interface: lo/' "$here/slurm.yaml" >dask/slurm.yaml
cat >slurm.conf <<END
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
AuthType=auth/none
CredType=cred/none
SlurmUser=root
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc=$folder/jobs.log
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=1 RealMemory=4096
PartitionName=trial Nodes=localhost Default=YES State=UP
END

wait_until() {
    for _ in {1..30}; do
        [[ $("${@:2}") == "$1" ]] && return
        sleep 1
    done
    return 1
}

stop() {
    local status=$?
    set +e
    scancel --partition trial
    wait_until "" squeue --noheader
    kill "${daemons[@]}"
    wait
    ((status == 0)) || tail -n 20 ./*.log ./*.out
    rm -rf "$folder"
}

slurmctld -D >slurmctld.log 2>&1 &
daemons=($!)
slurmd -D >slurmd.log 2>&1 &
daemons+=($!)
trap stop EXIT
wait_until idle sinfo --noheader --format %T

python -W ignore -c "
import numpy, tifffile
tifffile.imwrite('scene.tif', numpy.random.default_rng(0).normal(100, 10, (512, 512)).astype('float32'))"
timeout 120 stillscene denoise scene.tif result.tif --filter boxcar --batch-system slurm --workers 1
python -c "
import tifffile
assert tifffile.imread('result.tif').std() < 3"
wait_until "" squeue --noheader
grep Name=stillscene jobs.log
echo "Slurm ran the job."

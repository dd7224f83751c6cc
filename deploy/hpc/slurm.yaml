# DASK_CONFIG=deploy/hpc/slurm.yaml stillscene denoise IN OUT --batch-system slurm --max-workers 64
jobqueue:
  slurm:
    name: stillscene
    # One core a job fills the gaps of a busy queue. With more, a job holds a worker for each.
    cores: 1
    memory: 2GiB
    walltime: "01:00:00"
    queue: null
    account: null
    interface: null  # the network between the nodes, such as ib0
    # Workers retire before the walltime ends. Under --max-workers, new ones take their place.
    worker-extra-args: [--lifetime, 55m, --lifetime-stagger, 2m, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    # One fixed CPU lets unlike nodes share compiled kernels and give the same pixels.
    job-script-prologue:
      - export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=

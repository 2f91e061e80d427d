# Workers as SLURM jobs. Start this on a login node, in a folder that the compute nodes share:
#
#     metasweep run study.toml -o result.zarr --cluster deploy/slurm.yaml
#
# It works as it is wherever there is a default partition. The keys under `slurm` are those of dask-jobqueue's
# SLURMCluster, and any that is left out comes from your own Dask configuration.
jobqueue:
  slurm:
    name: metasweep

    # One job. Each core runs one worker process, which needs about 1 GB. Small jobs start soonest; where
    # whole nodes are handed out, ask for all their cores, for example `cores: 64` and `memory: 128GB`.
    cores: 1
    memory: 2GB

    # Keep the quotes. Workers retire shortly before this time, and their jobs are replaced.
    walltime: "01:00:00"

    # queue: normal
    # account: my-project
    # job-extra-directives: ["--qos=short"]

    # Jobs use the Python that runs metasweep. This is for anything else that it needs.
    # job-script-prologue: ["module load python"]

    # The network on which the compute nodes reach this machine. Without it, the scheduler listens on the
    # address of this machine's host name.
    # interface: ib0

    # Whoever reaches a scheduler can run code as you, so connections use TLS with a key made for the run.
    # The key lies in a private folder within `shared-temp-directory`, which the jobs must be able to read.
    security: true
    shared-temp-directory: .

    log-directory: metasweep-logs

    # Seconds after which a worker that finds no scheduler gives up its job.
    death-timeout: 60

# Jobs are added and cancelled between these limits, by how many blocks are left.
adapt:
  minimum-jobs: 1
  maximum-jobs: 8

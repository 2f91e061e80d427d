#!/bin/bash
# One study in one allocation, with a worker on each of its cores. With metasweep's environment active:
#
#     sbatch deploy/run.sbatch study.toml result.zarr
#     sbatch --cpus-per-task=64 --time=8:00:00 deploy/run.sbatch study.toml result.zarr
#
# If the time runs out, submit it again and it resumes. Further arguments go to `metasweep run`.
#SBATCH --job-name=metasweep
#SBATCH --output=metasweep-%j.log
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
set -euo pipefail

usage="usage: sbatch run.sbatch STUDY.toml OUT.zarr [OPTIONS]"
exec metasweep run "${1:?$usage}" -o "${2:?$usage}" --workers "$SLURM_CPUS_PER_TASK" "${@:3}"

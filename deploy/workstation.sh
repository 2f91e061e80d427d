#!/bin/bash
# A long-lived cluster on this machine, which takes any number of studies. With metasweep's environment active:
#
#     deploy/workstation.sh [WORKERS] [SCHEDULER_FILE]
#     metasweep run study.toml -o result.zarr --scheduler scheduler.json
#
# Ctrl-C stops it. It listens on loopback only, but every user of this machine can reach that: for TLS, see
# docs/clusters.md.
set -euo pipefail

workers="${1:-$(getconf _NPROCESSORS_ONLN)}"
file="${2:-scheduler.json}"
private=(--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$file")

# A file left by an earlier scheduler would send the workers to its address.
rm -f "$file"
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
dask scheduler --port 0 "${private[@]}" &
dask worker --nworkers "$workers" --nthreads 1 "${private[@]}" &
wait

"""Running a study's blocks on Dask: local workers, batch jobs, or a cluster that is given."""

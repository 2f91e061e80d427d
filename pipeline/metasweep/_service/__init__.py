"""Running a job: the store, its lock, the cache, clusters and progress."""

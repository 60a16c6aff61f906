"""Where a run happens: threads, processes, Dask workers, and what is noted on the way."""

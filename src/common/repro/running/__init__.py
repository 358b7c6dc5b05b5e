"""Computing the runs that the cache lacks, on this machine or on a cluster."""

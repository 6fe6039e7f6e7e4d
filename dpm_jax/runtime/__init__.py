"""Where work runs and what is kept of it: threads, devices, hosts, progress and caches."""

"""What can be forecast from a state: the outlook, expected travel, workload and shaping."""

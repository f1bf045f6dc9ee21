"""The families of processes, behind the one interface in `family`."""

"""What every node uses: names, clocks, parameters and the process's life cycle."""

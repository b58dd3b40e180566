"""What every other folder is written in terms of: parameters, variables, units and limits."""

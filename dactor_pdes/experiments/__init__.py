"""Many runs of one workload: sweeps over parameters, and comparisons of protocols."""

"""sktime estimators over the code that the command line runs. Each is imported on first use."""

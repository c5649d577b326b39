"""Default settings, as YAML: one file per task, backbone and preset."""

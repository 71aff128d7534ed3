"""From YAML text and overrides to a validated Config, with faults traced to their file and line."""

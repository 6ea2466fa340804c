"""Targets that outlast the process, as folders of YAML and PNG files. docs/saved-targets.md has their format."""

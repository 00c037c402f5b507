"""The program around the transforms: storage, settings, sources, sinks, report and commands."""

"""Puts sources and sinks around the transforms, and runs the graph on a Beam runner."""

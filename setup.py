"""Installs the five top-level code folders under the `bidlift` namespace."""

from setuptools import find_packages, setup

FOLDERS = ("models", "messages", "transforms", "simulation", "pipeline")
PACKAGES = find_packages(include=[*FOLDERS, *(f"{folder}.*" for folder in FOLDERS)])

setup(
    packages=[f"bidlift.{package}" for package in PACKAGES],
    package_dir={f"bidlift.{folder}": folder for folder in FOLDERS},
    package_data={"": ["py.typed", "schemas/*", "templates/*"]},
    include_package_data=False,
)

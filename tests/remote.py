"""Local folders that pass for remote ones."""

from apache_beam.io.localfilesystem import LocalFileSystem


def remote(path):
    return f"elsewhere://{path}"


class Elsewhere(LocalFileSystem):
    """Stands for a remote store. Beam finds it by its scheme, as it finds gs://."""

    @classmethod
    def scheme(cls):
        return "elsewhere"

    def match(self, patterns, limits=None):
        found = LocalFileSystem(None).match([path.split("://")[1] for path in patterns])
        for file in found[0].metadata_list:
            file.path = f"elsewhere://{file.path}"
        return found

    def open(self, path, *args, **kwargs):
        return super().open(path.split("://")[1], *args, **kwargs)

    def create(self, path, *args, **kwargs):
        return super().create(path.split("://")[1], *args, **kwargs)

    def delete(self, paths):
        LocalFileSystem(None).delete([path.split("://")[1] for path in paths])

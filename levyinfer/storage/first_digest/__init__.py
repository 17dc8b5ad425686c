"""The digest by which release 8db2e2e knew a model, so that its stores still resume.

All of this folder is frozen. Do not tidy it: the tests hold it to digests made by that release.
"""

from levyinfer.storage.first_digest.recipe import first_digest

__all__ = ["first_digest"]

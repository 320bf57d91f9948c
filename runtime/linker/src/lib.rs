//! Resolves a block network into the blueprint of a container.

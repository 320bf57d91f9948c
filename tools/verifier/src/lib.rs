//! Checks a configuration before it runs.

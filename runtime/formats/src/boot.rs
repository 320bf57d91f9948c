//! Boot files.

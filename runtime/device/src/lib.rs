//! Container threads, scheduling and transactions.

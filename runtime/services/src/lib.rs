//! Management and utility service blocks.

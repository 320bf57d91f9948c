//! What each event may lead to.

#![forbid(unsafe_code)]

pub mod chart;

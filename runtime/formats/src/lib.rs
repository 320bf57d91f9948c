//! Readers for IEC 61499 text and XML, RON projects and boot files.

pub mod boot;
pub mod management;

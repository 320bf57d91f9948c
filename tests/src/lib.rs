//! What the end-to-end tests share. Every wait is bounded, and every process ends with its test.

mod bench;
mod boot;
mod client;
mod process;

use std::time::{Duration, Instant};

pub use bench::Bench;
pub use boot::Boot;
pub use client::Client;
pub use process::{Finished, Folder, Runtime};

/// Generous, since it matters only when a test fails or the machine is overloaded.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `holds`.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let end = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < end, "gave up waiting: {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

//! The OPC UA server, and a client for the command line.

mod client;
mod methods;
mod nodes;
mod sampler;
mod server;
mod space;
mod tree;
mod variant;

pub use client::Client;
pub use server::OpcUaServer;

const NAMESPACE: &str = "urn:bumpless";
const MANAGER: &str = "Manager";
const STATUS: &str = "Manager.Status";
const VARIABLES: &str = "Manager.Variables";

/// The largest message, and so the largest string, in bytes.
const MAX_MESSAGE: usize = 32 << 20;
/// Chunks are at least 8 KiB.
const MAX_CHUNKS: usize = MAX_MESSAGE / 8192;
const MAX_ARRAY: usize = 1 << 20;
/// The most variables in one read, and in one subscription.
const MAX_ITEMS: usize = 10_000;

/// One thread for the protocol. Calls into the device block, so they run on others.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .max_blocking_threads(16)
        .thread_name("opcua")
        // Transactions are planned and compiled on these threads.
        .thread_stack_size(16 << 20)
        .enable_all()
        .build()
}

//! Starting and stopping the server.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bumpless_model::Diagnostic;
use bumpless_model::report::Management;
use opcua::server::node_manager::ServerContext;
use opcua::server::{ServerBuilder, ServerHandle};
use opcua::types::BuildInfo;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use super::nodes::Nodes;
use super::sampler::FASTEST_SAMPLING_MS;
use super::{MAX_ARRAY, MAX_CHUNKS, MAX_ITEMS, MAX_MESSAGE, NAMESPACE, runtime};
use crate::listen::{cannot_listen, listen};

const MAX_SESSIONS: usize = 64;
/// How long each step of stopping may take.
const GRACE: Duration = Duration::from_millis(500);

/// Serves anonymous clients without encryption, until it is dropped.
pub struct OpcUaServer {
    address: SocketAddr,
    handle: ServerHandle,
    running: Option<(Runtime, JoinHandle<()>)>,
}

impl OpcUaServer {
    /// Listens on `host:port`. Port 0 takes a free one. Certificates belong in `state_folder/pki`.
    pub fn start(
        address: &str,
        device: Arc<dyn Management>,
        state_folder: &Path,
    ) -> Result<Self, Diagnostic> {
        let (listener, local) = listen(address)?;
        let start = || {
            let runtime = runtime()?;
            let entered = runtime.enter();
            listener.set_nonblocking(true)?;
            let listener = tokio::net::TcpListener::from_std(listener)?;
            let (server, handle) = configure(local, state_folder)
                .with_node_manager(|context: ServerContext| Nodes::new(&context, device))
                .build()
                .map_err(io::Error::other)?;
            let task = runtime.spawn(async {
                if let Err(error) = server.run_with(listener).await {
                    log::error!("the OPC UA server stopped: {error}");
                }
            });
            drop(entered);
            Ok(Self { address: local, handle, running: Some((runtime, task)) })
        };
        start().map_err(|error| cannot_listen(address, &error))
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for OpcUaServer {
    fn drop(&mut self) {
        self.handle.cancel();
        if let Some((runtime, task)) = self.running.take() {
            let _ = runtime.block_on(async { tokio::time::timeout(GRACE, task).await });
            runtime.shutdown_timeout(GRACE);
        }
    }
}

fn configure(address: SocketAddr, state_folder: &Path) -> ServerBuilder {
    let host = match address {
        SocketAddr::V4(address) => address.ip().to_string(),
        SocketAddr::V6(address) => format!("[{}]", address.ip()),
    };
    let mut builder = ServerBuilder::new_anonymous("Bumpless")
        .application_uri(format!("{NAMESPACE}:device"))
        .product_uri(NAMESPACE)
        .build_info(BuildInfo {
            product_uri: NAMESPACE.into(),
            product_name: "Bumpless".into(),
            software_version: env!("CARGO_PKG_VERSION").into(),
            ..BuildInfo::default()
        })
        .host(host)
        .port(address.port())
        .discovery_urls(vec![format!("opc.tcp://{address}/")])
        .pki_dir(state_folder.join("pki"))
        .max_sessions(MAX_SESSIONS)
        .max_message_size(MAX_MESSAGE)
        .max_string_length(MAX_MESSAGE)
        .max_chunk_count(MAX_CHUNKS)
        .max_array_length(MAX_ARRAY)
        .subscription_poll_interval_ms(FASTEST_SAMPLING_MS.into());
    let limits = builder.limits_mut();
    limits.operational.max_nodes_per_read = MAX_ITEMS;
    limits.operational.max_monitored_items_per_call = MAX_ITEMS;
    limits.subscriptions.max_monitored_items_per_sub = MAX_ITEMS;
    limits.subscriptions.min_sampling_interval_ms = FASTEST_SAMPLING_MS.into();
    limits.subscriptions.min_publishing_interval_ms = FASTEST_SAMPLING_MS.into();
    builder
}

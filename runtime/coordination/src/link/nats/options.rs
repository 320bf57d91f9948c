//! Which servers, and how to log in to them.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, Event, ServerAddr};

const MAX_CREDENTIALS: u64 = 64 << 10;
/// A server that is silent for about three of these is given up for another.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const RECONNECT_GAP: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default)]
pub struct NatsOptions {
    /// `nats://host:port` or `tls://host:port`.
    pub servers: Vec<String>,
    /// Tells this system from others that use the same servers.
    pub system: String,
    /// A `.creds` file, or one with the line `user:password`.
    pub credentials: Option<PathBuf>,
    /// The certificates that the servers' must be signed by. Without it, the system's count.
    pub authority: Option<PathBuf>,
}

fn is_loopback(server: &ServerAddr) -> bool {
    let host = server.host().trim_matches(['[', ']']);
    host.parse().map_or(host == "localhost", |address: std::net::IpAddr| address.is_loopback())
}

fn log_in(options: ConnectOptions, file: &Path) -> Result<ConnectOptions, String> {
    let refuse = |why: &dyn std::fmt::Display| format!("{}: {why}", file.display());
    let metadata = file.metadata().map_err(|why| refuse(&why))?;
    if metadata.mode() & 0o007 != 0 {
        return Err(refuse(&"every user may read or change it; run `chmod o-rwx` on it"));
    } else if metadata.len() > MAX_CREDENTIALS {
        return Err(refuse(&"it is too large for credentials"));
    }
    let text = bumpless_formats::read_source(file).map_err(|why| why.message)?;
    let text = text.text().replace("\r\n", "\n");
    match text.trim().split_once(':') {
        _ if text.contains("BEGIN NATS USER JWT") => {
            options.credentials(&text).map_err(|why| refuse(&why))
        }
        Some((user, password)) if text.trim().lines().count() == 1 => {
            Ok(options.user_and_password(user.into(), password.into()))
        }
        _ => Err(refuse(&"it is neither a .creds file nor one line user:password")),
    }
}

impl NatsOptions {
    fn addresses(&self) -> Result<Vec<ServerAddr>, String> {
        let parse = |text: &String| {
            if text.contains('@') {
                return Err("a server's URL must not hold credentials; put them in a file".into());
            }
            let server: ServerAddr = text.parse().map_err(|why| format!("{text}: {why}"))?;
            let is_known = ["nats", "tls"].contains(&server.scheme());
            is_known
                .then_some(server)
                .ok_or(format!("{text} starts with neither nats:// nor tls://"))
        };
        self.servers.iter().map(parse).collect()
    }

    /// With `is_patient`, a server that is not there yet is no error.
    pub(super) async fn connect(&self, is_patient: bool) -> Result<Client, String> {
        let is_plain = |own: char| own.is_ascii_alphanumeric() || matches!(own, '_' | '-');
        if !(1..=64).contains(&self.system.len()) || !self.system.chars().all(is_plain) {
            return Err("a system's name has 1 to 64 ASCII letters, digits, _ and -".into());
        }
        let servers = self.addresses()?;
        let is_remote = !servers.iter().all(is_loopback);
        if is_remote && self.credentials.is_none() {
            return Err("a server beyond loopback needs credentials".into());
        }
        let latest = Mutex::new(String::new());
        let mut options = ConnectOptions::new()
            .name("bumpless")
            .require_tls(is_remote || self.authority.is_some())
            .ignore_discovered_servers()
            .ping_interval(PING_INTERVAL)
            .connection_timeout(2 * PING_INTERVAL)
            .reconnect_delay_callback(|attempts| {
                RECONNECT_GAP * attempts.saturating_sub(1).min(5) as u32
            })
            .event_callback(move |event| {
                let text = event.to_string();
                let is_new =
                    latest.lock().is_ok_and(|mut own| std::mem::replace(&mut *own, text) != *own);
                match event {
                    Event::Connected => log::info!("NATS: connected"),
                    event if is_new => log::warn!("NATS: {event}"),
                    _ => {}
                }
                std::future::ready(())
            });
        if let Some(file) = &self.authority {
            file.metadata().map_err(|why| format!("{}: {why}", file.display()))?;
            options = options.add_root_certificates(file.clone());
        }
        if let Some(file) = &self.credentials {
            options = log_in(options, file)?;
        }
        if is_patient {
            options = options.retry_on_initial_connect();
        }
        options.connect(servers).await.map_err(|why| format!("cannot connect to NATS: {why}"))
    }
}

//! Which servers a device runs, and where they may listen.

use std::net::ToSocketAddrs;
use std::path::Path;
use std::sync::Arc;

use bumpless_access::{OpcUaServer, TcpServer};
use bumpless_model::Diagnostic;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::Management;

use crate::exit::Failure;
use crate::host::Host;

/// Addresses that have been found acceptable.
pub struct Addresses {
    management: Option<String>,
    opcua: Option<String>,
    no_auth: bool,
}

/// They serve until they are dropped.
pub struct Listeners {
    _management: Option<TcpServer>,
    pub opcua: Option<OpcUaServer>,
}

/// An address with its host, and whether it is on loopback. A port alone is.
pub fn resolve(address: &str) -> Result<(String, bool), Failure> {
    let port = address.strip_prefix(':').unwrap_or(address);
    let address =
        if port.parse::<u16>().is_ok() { format!("127.0.0.1:{port}") } else { address.to_owned() };
    let bad = |error| {
        Failure::usage(
            format!("{address:?} is no address: {error}"),
            "write host:port, such as 127.0.0.1:4840",
        )
    };
    let is_loopback =
        address.to_socket_addrs().map_err(bad)?.all(|own| own.ip().to_canonical().is_loopback());
    Ok((address, is_loopback))
}

fn permitted(address: &str, no_auth: bool) -> Result<String, Failure> {
    let (address, is_loopback) = resolve(address)?;
    if no_auth && !is_loopback {
        let message = format!("--no-auth is accepted only on loopback, and {address} is not");
        return Err(Failure::usage(
            message,
            "listen on 127.0.0.1, and reach it through an SSH tunnel",
        ));
    }
    Ok(address)
}

/// A port that is taken should be found out before the machine starts to move.
fn free(address: String) -> Result<String, Failure> {
    match std::net::TcpListener::bind(&address) {
        Ok(_) => Ok(address),
        Err(error) => Err(Failure::usage(
            format!("cannot listen on {address}: {error}"),
            "choose another port, or end the program that has it",
        )),
    }
}

fn serve_management(address: &str, device: Arc<dyn Management>) -> Result<TcpServer, Diagnostic> {
    let server = TcpServer::start(address, device)?;
    log::info!("management protocol on {}", server.local_addr());
    if !server.local_addr().ip().to_canonical().is_loopback() {
        log::warn!(
            "the management protocol has no login: whoever reaches that address controls the device"
        );
    }
    Ok(server)
}

impl Addresses {
    pub fn of(spec: &DeviceSpec, no_auth: bool) -> Result<Self, Failure> {
        if spec.opcua.is_some() && !no_auth {
            let help =
                "add --no-auth, which lets every client on this machine change the application";
            return Err(Failure::usage(
                "the OPC UA server has no accounts, so it needs --no-auth",
                help,
            ));
        }
        let check = |address: &Option<String>| {
            address.as_deref().map(|own| permitted(own, no_auth).and_then(free)).transpose()
        };
        Ok(Self { management: check(&spec.management)?, opcua: check(&spec.opcua)?, no_auth })
    }

    pub fn is_empty(&self) -> bool {
        self.management.is_none() && self.opcua.is_none()
    }

    /// Lets the application's own management blocks listen, by the same rules.
    pub fn admit_listeners(&self, host: &Host) {
        let no_auth = self.no_auth;
        host.services.set_listener(move |address: &str, device| {
            let address =
                permitted(address, no_auth).map_err(|mut failure| failure.diagnostics.remove(0))?;
            Ok(Box::new(serve_management(&address, device)?) as Box<dyn Send>)
        });
    }

    pub fn listen(&self, host: &Host, state: &Path) -> Result<Listeners, Failure> {
        let management = self
            .management
            .as_ref()
            .map(|own| serve_management(own, host.device.clone()))
            .transpose()?;
        let opcua = self
            .opcua
            .as_ref()
            .map(|own| OpcUaServer::start(own, host.device.clone(), state))
            .transpose()?;
        opcua.iter().for_each(|server| log::info!("OPC UA on opc.tcp://{}", server.local_addr()));
        Ok(Listeners { _management: management, opcua })
    }
}
